"""What a reader must know before believing the result."""

from collections.abc import Container, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import pandas as pd

from ..evaluation import NestedResult
from ..evaluation._exclusion import about_exclusions, is_one_sided
from ..evaluation._provenance import doubts_about_audio
from ..evaluation._result import parameter_name
from ..evaluation._search import chance_note
from ..io._study._codes import doubts_about_codes
from ..plotting._common import listed
from ._comparisons import BOTH, COVARIATES, difference
from ._marks import CORRECTED, HAND_MADE, LEFT_OUT, SPOILED, UNEDITED
from ._subject import Subject
from ._tables import Tables

# With 20 patients, the interval of a share of 0.8 is already 0.34 wide.
_FEW_PATIENTS = 20
_MANY_EXCLUDED = 0.1
_SIGNIFICANT = 0.05

_ADAPTATION = (
    "A detector that is adapted to a diagnosis counts whatever marks that diagnosis. "
    "That can be the room or the device, and need not be crackles."
)
_BY_HAND = (
    "Such marks can bias the result, above all if their maker knew the diagnosis."
)
_DANGERS = {
    UNEDITED: "Those change no number, but the groups may not have been checked alike.",
    CORRECTED: _BY_HAND,
    HAND_MADE: f"They are not measured as the others are. {_BY_HAND}",
    SPOILED: "The groups may not have been recorded alike.",
    LEFT_OUT: "Listen to what was left out, in case it holds crackles.",
}


def find_cautions(subject: Subject, tables: Tables) -> Iterator[str]:
    """Give all that apply, the gravest first."""
    if not subject.is_nested and subject.model is not None and "data" in subject.used:
        used = subject.used
        yield from doubts_about_audio(subject.model, used["data"], used["patient"])
    yield from doubts_about_codes(subject.used)
    yield from _about_result(subject.result)
    yield from _about_flow(tables["flow"])
    if subject.tries_adapting:
        yield _ADAPTATION
    if subject.is_nested:
        yield from _about_grid(subject.result)
    if "marks" in tables:
        yield from _about_marks(tables["marks"])
    if "baseline" in tables:
        untried = set(subject.frame) - set(subject.covariates)
        yield from _about_baseline(tables["baseline"], untried)
    if subject.covariates:
        yield from _about_covariates(subject.result, subject.others, subject.covariates)


def _about_result(result: Any) -> Iterator[str]:
    """Caution against a small study, and an AUC that may be chance."""
    n_controls, n_cases = result.confusion_matrix.sum(axis=1)
    sizes = {"cases": n_cases, "controls": n_controls}
    if few := [f"{n} {name}" for name, n in sizes.items() if n < _FEW_PATIENTS]:
        yield (
            f"There are few patients: only {' and '.join(few)}. With fewer than "
            f"{_FEW_PATIENTS} in a group, every figure here is uncertain."
        )
    low, high = result.auc_interval
    interval = f"The interval of the AUC, {low:.2f} to {high:.2f},"
    if futile_search := isinstance(result, NestedResult) and chance_note(result):
        yield futile_search
    if high < 0.5:
        yield f"{interval} lies below 0.5: the model ranks patients backwards."
    elif low <= 0.5 and not futile_search:
        yield (
            f"{interval} includes chance (0.5). The study does not show that the "
            "model tells the groups apart."
        )
    if isinstance(result, NestedResult) and not result.settings:
        yield (
            "This result is from release 0.1.0, whose AUC pools the scores of "
            "different folds and can be biased. Run the cross-validation again."
        )


def _about_grid(result: NestedResult) -> Iterator[str]:
    """Caution against a best value at the grid's edge, unless another ties with it."""
    if chance_note(result):
        return  # The best value is then an accident.
    candidates, scores = result.grid["params"], result.grid["mean_test_score"]
    edges = []
    for name, best in result.best_params.items():
        tried = [
            (params[name], score)
            for params, score in zip(candidates, scores, strict=True)
            if isinstance(params.get(name), Real) and not isinstance(params[name], bool)
        ]
        values = {value for value, _ in tried}
        winners = {value for value, score in tried if score > scores.max() - 1e-9}
        # A strength of 0 has nothing beyond it.
        if len(values) > 1 and best and winners in ({min(values)}, {max(values)}):
            edges.append((parameter_name(name), best, min(values), max(values)))
    if edges:
        (name, best, low, high), others = edges[0], [edge[0] for edge in edges[1:]]
        yield (
            f"The best value of {name}, {best:g}, is at the edge of the grid ({low:g} "
            f"to {high:g}){f', and so it is for {listed(others)}' if others else ''}. "
            "A value beyond it might do better."
        )


def _about_baseline(baseline: pd.DataFrame, untried: Container[str]) -> Iterator[str]:
    """Caution against whatever else differs between the groups."""
    for row in baseline[baseline["p_value"] < _SIGNIFICANT].itertuples():
        advice = " Try it as a covariate." if row.characteristic in untried else ""
        yield (
            f"The groups differ in {row.characteristic} ({p_text(row.p_value)}), so "
            f"the model may be responding to that and not to the disease.{advice}"
        )


def _about_marks(marks: pd.DataFrame) -> Iterator[str]:
    """Caution if the groups were not marked alike, or not spoiled alike."""
    for row in marks.to_dict("records"):
        kind, dangers = row["recordings"], _DANGERS[row["recordings"]]
        # Work by hand on one group alone needs no test to be one-sided.
        is_one_sided = kind in (CORRECTED, HAND_MADE) and 0 in (
            row["cases"],
            row["controls"],
        )
        if row["p_value"] < _SIGNIFICANT or is_one_sided:
            cases, controls = (
                f"{row[group]:.0f} of {row[f'{group}_total']:.0f}"
                for group in ("cases", "controls")
            )
            subject = kind if kind == LEFT_OUT else f"recordings {kind}"
            yield (
                f"The groups differ in {subject}: {cases} among the cases, and "
                f"{controls} among the controls. {dangers}"
            )


def _about_covariates(
    result: Any, others: Mapping[str, Any], covariates: Sequence[str]
) -> Iterator[str]:
    """Caution if the sound does not beat the covariates, or adds nothing to them."""
    alone, names = others[COVARIATES], ", ".join(covariates)
    if alone.auc >= result.auc:
        yield (
            f"The covariates alone ({names}) do at least as well as the sound: an AUC "
            f"of {alone.auc:.2f} against {result.auc:.2f}."
        )
    if BOTH in others:
        gain, low, high, _ = difference(others[BOTH], alone)
        if low <= 0:
            yield (
                f"The sound is not shown to add to the covariates ({names}). It "
                f"changes their AUC by {gain:+.2f} ({low:+.2f} to {high:+.2f})."
            )


def _about_flow(flow: pd.DataFrame) -> Iterator[str]:
    """Caution if many patients were lost, or mainly those of one group."""
    n_patients, n_lost, _ = flow["patients"]
    _, lost, kept = flow[["cases", "controls"]].to_numpy()
    if n_lost > _MANY_EXCLUDED * n_patients:
        yield (
            f"{n_lost} of {n_patients} patients were excluded. The result may not "
            "hold for patients like them."
        )
    if is_one_sided(lost, kept):
        yield about_exclusions(lost, kept)


def p_text(p_value: float) -> str:
    """Write a p-value."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
