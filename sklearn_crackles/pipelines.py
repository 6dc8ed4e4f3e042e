"""Ready pipelines."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.preprocessing import QuantileTransformer, StandardScaler

from ._typing import Memory
from ._validation import check_flag, check_option
from .artefacts import ArtefactDetector
from .breathing import BreathCycleDetector
from .classification import NOCBCThresholdClassifier
from .detection import AdaptiveDetector, HEEDetector, WaveformDetector
from .dsp._envelopes import ANALYSIS_RATE
from .features import FeatureExtractor
from .features._relevance import RelevanceScaler
from .patients import PatientAverage
from .preprocessing import LungSoundFilter
from .separation import IEMFDSeparator

__all__ = ["make_ipf_pipeline", "make_sound_classifier"]

METHODS = ("adaptive", "hee", "published")
FEATURES = ("count", "rate", "profile")

# Each default comes first, since the first of tied candidates wins.
_HEE_GRID = {
    "detect__m_f": [9, 6, 13],
    "separate__beta3": [0.01, 1e-7],
    "separate__window_length": [0.006, 0.003],
}
_ADAPTING_GRID = {"detect__adaptation": [0, 1, 3]}


def make_ipf_pipeline(
    method: str = "adaptive",
    *,
    features: str | None = None,
    artefacts: bool = True,
    pos_label: Any = None,
    sample_rate: float | None = None,
    n_jobs: int | None = None,
    memory: Memory = None,
    verbose: int = False,
) -> Pipeline:
    """Make a classifier of patients by the number, rate or profile of their crackles.

    Each row of ``X`` is a patient, as ``group_by_patient`` makes them. The first step,
    ``"average"``, measures each recording and averages the results for each patient.
    The last step, ``"classify"``, gives the label. The names of the measuring steps'
    parameters start with ``average__transformer__``.

    Parameters
    ----------
    method : {"adaptive", "hee", "published"}, default="adaptive"
        How the crackles are found.

        - ``"adaptive"`` uses the trained networks of ``AdaptiveDetector``, as the step
          ``"detect"``.
        - ``"hee"`` whitens the sound (``"filter"``), separates it with IEM-FD
          (``"separate"``) and applies ``HEEDetector`` (``"detect"``), with settings
          that suit real recordings.
        - ``"published"`` is the method of Pal (2021). Its steps have the same three
          names, but it does not whiten, and its detector is ``WaveformDetector``.
    features : {"count", "rate", "profile"}, default=None
        What the patients are classified by. We recommend ``"rate"``. None means
        ``"rate"`` with ``method="hee"``, and ``"count"`` with the other methods.

        - ``"rate"`` learns a cut-off on ``"inspiratory_crackle_rate"``, the number of
          crackles in a second of inspiration.
        - ``"count"`` learns a cut-off on the crackles per breath. With ``"adaptive"``,
          this is the expected count, in which each candidate adds its probability.
        - ``"profile"`` uses the timing and shape of the crackles, from
          ``FeatureExtractor("crackle_profile")``. It fills in missing values
          (``"impute"``), standardises the columns (``"scale"``) and fits a logistic
          regression. Its penalty, ``C=0.1``, suits some tens of patients. The weights
          are ``model[-1].disease_coef_``, and their names are
          ``model[:-1].get_feature_names_out()``.
    artefacts : bool, default=True
        Whether each recording first goes through an ``ArtefactDetector``, as the step
        ``"artefacts"``. With ``method="published"`` it never does.
    pos_label : int, float, bool or str, default=None
        The label of the disease, as in ``NOCBCThresholdClassifier``.
    sample_rate : float, default=None
        Rate of bare arrays, in hertz.
    n_jobs : int, default=None
        Recordings to process at once.
    memory : str, path-like or joblib.Memory, default=None
        Folder in which to cache the costly results for each recording.
    verbose : bool or int, default=False
        Whether to show a progress bar.

    Returns
    -------
    Pipeline
        The unfitted pipeline.

    Examples
    --------
    >>> from sklearn_crackles import group_by_patient, make_ipf_pipeline
    >>> from sklearn_crackles.datasets import make_ipf_cohort
    >>> cohort = make_ipf_cohort(6, n_sites=2, random_state=0)
    >>> patients, labels = group_by_patient(cohort.data, cohort.target, cohort.patient)
    >>> model = make_ipf_pipeline(features="rate").fit(patients, labels)
    >>> model.predict_proba(patients).shape
    (6, 2)
    """
    transformer = make_counter(method, memory=memory, artefacts=artefacts)
    if features is None:
        features = "rate" if method == "hee" else "count"
    check_option("features", features, FEATURES)
    if method == "adaptive":
        transformer.set_params(detect__pos_label=pos_label)
    if features != "profile":
        if features == "rate":
            transformer.set_params(detect__measures=("inspiratory_crackle_rate",))
        elif method == "adaptive":
            transformer.set_params(detect__measures=("expected_crackles_per_breath",))
        model = [("classify", NOCBCThresholdClassifier(pos_label=pos_label))]
    else:
        # Imported late, to keep the package quick to import.
        from sklearn.impute import SimpleImputer

        from ._logistic import DiseaseRegression

        transformer.set_params(detect__output="sound")
        profile = FeatureExtractor("crackle_profile", memory=memory)
        transformer.steps.append(("features", profile))
        model = [
            ("impute", SimpleImputer(strategy="median", keep_empty_features=True)),
            ("scale", StandardScaler()),
            ("classify", DiseaseRegression(pos_label=pos_label)),
        ]
    average = PatientAverage(
        transformer, sample_rate=sample_rate, n_jobs=n_jobs, verbose=verbose
    )
    return Pipeline([("average", average), *model])


def make_sound_classifier(
    *,
    sample_rate: float | None = None,
    n_jobs: int | None = None,
    memory: Memory = None,
    verbose: int = False,
) -> Pipeline:
    """Make a classifier of cycles or recordings, for two classes or more.

    The step ``"features"`` is a ``FeatureExtractor`` that measures crackle scores,
    short peaks and tonality. ``"rank"`` replaces each feature by its rank, ``"weigh"``
    scales down the features that say little about the label on their own, and
    ``"classify"`` is a logistic regression. You must train the pipeline yourself. Its
    defaults suit a study with few patients. If you have many, search ``classify__C``,
    and ``weigh__power`` from 6 down to 0.

    If a class is named "normal", it gets at most half of the total weight in training,
    and the other classes share the rest in proportion to their sizes. That suits the
    ICBHI score. If there is no such class, or if you set
    ``classify__class_weight="balanced"``, every class gets the same weight.

    Parameters
    ----------
    sample_rate : float, default=None
        Rate of bare arrays, in hertz.
    n_jobs : int, default=None
        Recordings to process at once.
    memory : str, path-like or joblib.Memory, default=None
        Folder in which to cache the features of each recording.
    verbose : bool or int, default=False
        Whether to show a progress bar.

    Returns
    -------
    Pipeline
        The unfitted pipeline.
    """
    # Imported late, to keep the package quick to import.
    from ._logistic import SoundRegression

    features = FeatureExtractor(
        ("network_scores", "crackle_scores", "transients", "tonality"),
        sample_rate=sample_rate,
        n_jobs=n_jobs,
        memory=memory,
        verbose=verbose,
    )
    return Pipeline(
        [
            ("features", features),
            ("rank", QuantileTransformer(n_quantiles=20, subsample=None)),
            ("weigh", RelevanceScaler()),
            ("classify", SoundRegression(C=0.1, class_weight="auto", max_iter=1000)),
        ]
    )


def make_counter(
    method: str, *, memory: Memory = None, artefacts: bool = True
) -> Pipeline:
    """Make the steps from a recording to its crackles per breath."""
    check_option("method", method, METHODS)
    check_flag("artefacts", artefacts)
    is_published = method == "published"
    breaths = BreathCycleDetector(
        "published" if is_published else "learned", memory=memory
    )
    counting: dict[str, Any] = {"breath_detector": breaths, "memory": memory}
    steps: dict[str, Any] = {}
    if artefacts and not is_published:
        steps["artefacts"] = ArtefactDetector(memory=memory)
    if method == "adaptive":
        steps["detect"] = AdaptiveDetector(**counting)
    elif method == "hee":
        steps["filter"] = LungSoundFilter(
            smoothing_window=None, target_rate=ANALYSIS_RATE, whiten=True
        )
        steps["separate"] = IEMFDSeparator(memory=memory)
        steps["detect"] = HEEDetector(9, reference="background", **counting)
    else:
        steps["filter"] = LungSoundFilter()
        steps["separate"] = IEMFDSeparator(memory=memory)
        steps["detect"] = WaveformDetector(**counting)
    return Pipeline(list(steps.items()))


def search_grid(method: str, adapt: bool = False) -> dict[str, list[Any]]:
    """Return the grid that is worth searching in ``make_ipf_pipeline(method)``."""
    if adapt and method != "adaptive":
        raise ValueError(f"Only the adaptive method can adapt; got {method!r}.")
    grid: Any = _ADAPTING_GRID if adapt else _HEE_GRID if method == "hee" else {}
    return {f"average__transformer__{name}": [*grid[name]] for name in grid}
