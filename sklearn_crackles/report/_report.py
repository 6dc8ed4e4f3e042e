"""The report as an object."""

from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any, Self

import pandas as pd
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from .._typing import PathLike
from .._validation import check_number
from ..evaluation import (
    NestedResult,
    ValidationResult,
    external_validate,
    nested_cross_validate,
)
from ..io._output import atomic_file, csv_text, write_text
from ._contents import FIGURES, Contents
from ._design import (
    find_sites,
    in_classes_of,
    make_model,
    noting_warnings,
    two_classes,
    usable_patients,
)
from ._model import PatientModel, patient_pipeline
from ._participants import find_covariates, label_of_each
from ._tables import TABLES


class StudyReport:
    """What a paper needs of a study: one page, and its figures and tables.

    Make it from a result of your own, or let :meth:`from_study` or
    :meth:`from_estimator` do all the work, as the commands ``evaluate`` and
    ``validate`` do. A notebook shows the page. It holds no audio.

    Parameters
    ----------
    result : NestedResult or ValidationResult
        The result to report.
    frame : DataFrame, default=None
        The table behind the result, such as the ``frame`` of ``load_study``, with a
        row for each recording or patient. It needs the column ``patient``. From
        ``label`` come the results against each other diagnosis, from ``site`` those
        by site, and other numbers and categories go into the baseline table. With
        the sounds in ``data``, a pipeline that starts with ``PatientAverage`` is run
        on them for the plot of the groups, and for the sound with the covariates.
    covariates : str or sequence of str, default=()
        Columns of ``frame`` to cross-validate beside the model, on the same splits.
    comparisons : dict, default=None
        Other results on the same patients and splits, by name.
    prevalence : float, default=0.1
        A prevalence of the disease at which to give the predictive values, besides
        the sample's own.
    model : fitted estimator, default=None
        The model of the result. None takes a nested result's ``best_estimator``.
    findings : DataFrame, default=None
        For each row of ``frame``: its ``sample_rate``, its quality ``flags``, and
        why it was ``excluded`` (empty text if it was not).
    name : str, default=None
        What the page and the figures call the model. None takes the name of its
        measure, or else of its classifier.

    Attributes
    ----------
    result : NestedResult or ValidationResult
        The result.
    model : fitted estimator or None
        Its model.
    cautions : list of str
        What a reader should know before trusting the result.
    tables : dict of DataFrame
        The page's tables, by name.
    predictions : DataFrame
        The result's row for each patient, with the model's measures. The last two
        columns give its ``threshold``, and name the column that it applies to.
    methods : str
        The methods paragraph.
    notes : list of str
        Warnings to list at the end of the page. You may add to them.

    Examples
    --------
    >>> from sklearn_crackles import NOCBCThresholdClassifier, nested_cross_validate
    >>> from sklearn_crackles.datasets import load_nocbc_cohort
    >>> from sklearn_crackles.report import StudyReport
    >>> cohort = load_nocbc_cohort()
    >>> model = NOCBCThresholdClassifier(threshold=18.62)
    >>> result = nested_cross_validate(model, cohort.data, cohort.target, n_repeats=5)
    >>> print(StudyReport(result).tables["accuracy"].round(2)[3:5])
                         measure  estimate   low  high
    3  Positive likelihood ratio      2.20  1.44  3.78
    4  Negative likelihood ratio      0.14  0.04  0.47
    """

    def __init__(
        self,
        result: NestedResult | ValidationResult,
        frame: pd.DataFrame | None = None,
        *,
        covariates: str | Sequence[str] = (),
        comparisons: Mapping[str, NestedResult | ValidationResult] | None = None,
        prevalence: float = 0.1,
        model: Any = None,
        findings: pd.DataFrame | None = None,
        name: str | None = None,
    ) -> None:
        if not isinstance(result, NestedResult | ValidationResult):
            raise TypeError(
                "result must come from nested_cross_validate or external_validate; "
                f"got {type(result).__name__}."
            )
        check_number("prevalence", prevalence, 0, 1)
        self.result = result
        self.model = getattr(result, "best_estimator", None) if model is None else model
        self.notes: list[str] = []
        study = result, self.model, frame, findings, covariates, comparisons
        self._contents = contents = Contents(*study, prevalence=prevalence, name=name)
        self.cautions, self.tables = contents.cautions, contents.tables
        self.predictions, self.methods = contents.predictions, contents.methods

    @classmethod
    def from_study(
        cls,
        study: Bunch,
        *,
        method: str = "adaptive",
        features: str | None = None,
        measure: str | None = None,
        artefacts: bool = True,
        adapt: bool = False,
        sites: str | Sequence[str] | None = None,
        covariates: str | Sequence[str] = (),
        pos_label: Any = None,
        prevalence: float = 0.1,
        exclude_flagged: bool = False,
        cv: int = 5,
        n_repeats: int = 10,
        random_state: int = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> Self:
        """Cross-validate ``make_ipf_pipeline`` on a study, and report on it.

        A recording that cannot be read or measured is left out, with a warning.

        Parameters
        ----------
        study : Bunch
            From ``load_study``. Only its ``frame`` is used, with the columns
            ``data``, ``patient`` and ``label``.
        method : {"adaptive", "hee", "published"}, default="adaptive"
            How crackles and breaths are found. If a single measure depends on one of
            the method's parameters, that parameter is searched.
        features : {"count", "rate", "profile"}, default=None
            What to measure. ``"rate"``, which we recommend, is the crackles in a second
            of inspiration. ``"count"`` is the crackles per breath, and ``"profile"``
            the crackle profile. None takes the rate for ``"hee"``, and else the count.
            A profile is compared with that default.
        measure : str, default=None
            Another single measure, as in a detector's ``measures``.
        artefacts : bool, default=True
            Whether to find and repair artefacts, as in ``make_ipf_pipeline``.
        adapt : bool, default=False
            Whether the adaptive detector may learn from these patients' labels. A
            search chooses how strongly, and may choose not to adapt at all.
        sites : str or sequence of str, default=None
            The chest sites to use. None takes all.
        covariates : str or sequence of str, default=()
            Columns to cross-validate beside the model, which itself uses only sound.
        pos_label : str, default=None
            The disease, to be told from all other labels. By default it is the one of
            two that does not read like "control".
        prevalence : float, default=0.1
            A prevalence at which to give the predictive values.
        exclude_flagged : bool, default=False
            Whether to leave out recordings with a quality flag.
        cv : int, default=5
            The number of groups into which the patients are split for testing.
        n_repeats : int, default=10
            How often the cross-validation is repeated, each time with new folds.
        random_state : int, default=0
            Seed of the splits.
        n_jobs : int, default=None
            Recordings, or folds, to work on at once.
        verbose : bool or int, default=False
            Whether to show a progress bar.

        Returns
        -------
        StudyReport
            The report. Its ``model`` is fitted on all patients.
        """
        frame = _checked_frame(study, covariates, prevalence)
        check_number("cv", cv, 1, integer=True)
        check_number("n_repeats", n_repeats, integer=True)
        labels, disease = two_classes(frame["label"], pos_label)
        pipeline, grid = make_model(
            method, features, measure, disease, artefacts=artefacts, adapt=adapt
        )
        runner = PatientModel(pipeline, n_jobs)
        runner.sites = None if sites is None else find_sites(frame, sites)
        with noting_warnings() as notes:
            findings = runner.screen(
                frame, exclude_flagged=exclude_flagged, verbose=verbose
            )
            patients, y = usable_patients(frame, labels, findings)

            def search(estimator: Any, grid: Any) -> NestedResult:
                return nested_cross_validate(
                    estimator,
                    patients,
                    y,
                    param_grid=grid,
                    pos_label=disease,
                    cv=cv,
                    n_repeats=n_repeats,
                    n_jobs=n_jobs if grid else None,
                    random_state=random_state,
                    verbose=verbose and bool(grid),
                )

            result = search(runner.pipeline, grid)
            others = {}
            if features == "profile":
                single = "Rate alone" if method == "hee" else "Count alone"
                others[single] = search(
                    *make_model(method, None, None, disease, artefacts=artefacts)
                )
            report = cls(
                result,
                frame,
                covariates=covariates,
                comparisons=others,
                prevalence=prevalence,
                findings=findings,
            )
        report.notes += notes
        # The stored model must know its sites, but not this machine's cores.
        result.best_estimator[0].set_params(sites=runner.sites, n_jobs=None)
        return report

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        study: Bunch,
        *,
        covariates: str | Sequence[str] = (),
        pos_label: Any = None,
        prevalence: float = 0.1,
        exclude_flagged: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> Self:
        """Validate a fitted model on another study, and report on it.

        Nothing in the model changes. There is a warning, and a caution on the page,
        if a patient's audio was in the training study or the sample rates differ.

        Parameters
        ----------
        model : fitted Pipeline
            One that starts with ``PatientAverage``, such as the ``model`` of
            :meth:`from_study`. For any other, see ``external_validate``.
        study : Bunch
            From ``load_study``.
        covariates : str or sequence of str, default=()
            Columns to cross-validate in this study, beside the model.
        pos_label : str, default=None
            The study's label for the model's disease, if it has another name here.
            All other labels are controls.
        prevalence : float, default=0.1
            A prevalence at which to give the predictive values.
        exclude_flagged : bool, default=False
            Whether to leave out recordings with a quality flag.
        n_jobs : int, default=None
            Recordings to process at once.
        verbose : bool or int, default=False
            Whether to show a progress bar.

        Returns
        -------
        StudyReport
            The report.
        """
        frame = _checked_frame(study, covariates, prevalence)
        if (pipeline := patient_pipeline(model)) is None:
            raise ValueError(
                "model must be a Pipeline that starts with PatientAverage; give any "
                "other to external_validate."
            )
        check_is_fitted(pipeline)
        labels, disease = in_classes_of(pipeline, frame["label"], pos_label)
        runner = PatientModel(pipeline, n_jobs)
        with noting_warnings() as notes:
            findings = runner.screen(
                frame, exclude_flagged=exclude_flagged, verbose=verbose
            )
            patients, y = usable_patients(frame, labels, findings)
            report = cls(
                external_validate(runner.pipeline, patients, y, pos_label=disease),
                frame,
                covariates=covariates,
                prevalence=prevalence,
                model=runner.pipeline,
                findings=findings,
            )
        report.notes += notes
        report.model = model
        return report

    def to_html(self) -> str:
        """Return the page, which needs no other file."""
        return self._contents.page(self.notes)

    def save(self, folder: PathLike) -> Path:
        """Write the page, ``predictions.csv``, and each figure and table.

        Parameters
        ----------
        folder : str or path-like
            Where ``report.html`` goes. Under it, ``figures`` gets each figure as SVG,
            as PNG at 300 dots an inch and as numbers in CSV, and ``tables`` each table.
            Those of an earlier report are replaced or removed.

        Returns
        -------
        Path
            The page.
        """
        texts = {"report.html": self.to_html()}
        texts["predictions.csv"] = csv_text(self.predictions)
        pictures = {}
        for name, figure in self._contents.figures.items():
            pictures[f"figures/{name}.png"] = figure.png
            texts[f"figures/{name}.svg"] = figure.svg
            texts[f"figures/{name}.csv"] = csv_text(figure.table)
        for name, table in self.tables.items():
            texts[f"tables/{name}.csv"] = csv_text(table)
        for name in FILES:
            if name in texts:
                write_text(Path(folder, name), texts[name])
            elif name in pictures:
                with atomic_file(Path(folder, name)) as file:
                    file.write(pictures[name])
            else:
                Path(folder, name).unlink(missing_ok=True)
        return Path(folder, "report.html")

    def __str__(self) -> str:
        return self._contents.summary()

    def _repr_html_(self) -> str:
        style = "width: 100%; height: 40rem; border: 0"
        page = escape(self.to_html())
        return f'<iframe sandbox style="{style}" srcdoc="{page}"></iframe>'


#: All that ``save`` may write or remove.
FILES = (
    "report.html",
    "predictions.csv",
    *(f"figures/{name}.{kind}" for name in FIGURES for kind in ("svg", "png", "csv")),
    *(f"tables/{name}.csv" for name in TABLES),
)


def _checked_frame(
    study: Bunch, covariates: str | Sequence[str], prevalence: float
) -> pd.DataFrame:
    """Find faults in the options before the slow work."""
    frame = getattr(study, "frame", study)
    if not {"data", "patient", "label"} <= set(getattr(frame, "columns", ())):
        raise ValueError(
            "study must come from load_study, or be a DataFrame with the columns "
            "data, patient and label."
        )
    if (is_empty := frame["label"].isna() | (frame["label"] == "")).any():
        raise ValueError(
            f"Patient {frame['patient'][is_empty].iloc[0]!r} has no label."
        )
    check_number("prevalence", prevalence, 0, 1)
    label_of_each(frame)
    find_covariates(frame, covariates)
    return frame.reset_index(drop=True)
