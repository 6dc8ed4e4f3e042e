"""The facts behind the methods paragraph, whose sentences are in ``methods.txt``."""

from inspect import signature
from typing import Any

from ..breathing import BreathCycleDetector
from ..detection import AdaptiveDetector
from ..detection._base import BaseDetector
from ..detection._measures import sums_scores
from ..evaluation._compare import unseen_patients
from ..features import FeatureExtractor
from ..features._crackles import PROFILE_NAMES
from ._comparisons import BOTH, has_one_site_each
from ._design import OF_BREATHS
from ._evaluated_study import EvaluatedStudy
from ._tables import Tables
from ._templates import render

# The trained model that each of these families of features runs.
_MODELS = {"network_scores": "network", "crackle_scores": "linear"}
# The paragraph has other words for these parameters, or they change no number.
_UNLISTED = (
    *("n_jobs", "memory", "verbose", "sample_rate", "output", "pos_label"),
    *("measures", "breath_detector", "adaptation", "reference"),
)
_MARKS = (
    *("hand_made", "own_crackles", "own_breaths", "lacks_phases"),
    *("own_artefacts", "found_artefacts"),
)


def write_methods(study: EvaluatedStudy, tables: Tables) -> str:
    """Return the paragraph."""
    compared = [study.result, *study.others.values()] if study.others else []
    text = render(
        "methods.txt",
        study=study,
        tables=tables,
        has_joint_model=BOTH in study.others,
        refits_sites="sites" in tables and not has_one_site_each(study.used),
        is_unstable=any(one.instability for one in compared),
        is_nearly_faultless=any(unseen_patients(one._pairs) for one in compared),
        sums_scores=sums_scores,
        **_facts_of_sound(study),
    )
    return " ".join(text.split())


def cited_in(text: str) -> list[str]:
    """List the sources of a text, whether or not it puts their years in brackets."""
    plain = text.replace(" (", " ")
    sources = (line.split(" | ") for line in render("sources.txt").splitlines())
    return [source for citation, source in sources if citation in plain]


def _facts_of_sound(study: EvaluatedStudy) -> dict[str, Any]:
    """Find which steps, marks and trained models had an effect on the result."""
    steps, surveyed, n_used = study.steps, study.surveyed, len(study.used)
    marked = {k: 0 if surveyed is None else int(surveyed[k].sum()) for k in _MARKS}
    families = {family for step in steps for family in _families(step)}
    detectors = [step for step in steps if isinstance(step, BaseDetector)]
    measures = {name for step in detectors for name in step._column_names()}
    if "crackle_profile" in families:
        measures |= set(PROFILE_NAMES)
        steps += [] if detectors else [AdaptiveDetector()]
    needs_crackles = bool(measures - set(OF_BREATHS))
    is_detected = needs_crackles and marked["hand_made"] < n_used
    needs_phases = "inspiratory_crackle_rate" in measures or any(map(_relative, steps))
    needs_breaths = needs_phases or any(
        "breath" in name or "inspirat" in name for name in measures
    )
    breath_method = next(
        (step.method for step in steps if isinstance(step, BreathCycleDetector)),
        "learned",
    )
    if measures and not is_detected and families <= {"crackle_profile"}:
        steps = []  # The detector and the steps before it then change no number.
    trained = {step.model for step in steps if isinstance(step, AdaptiveDetector)}
    has_scores = bool(trained)
    trained |= {_MODELS[name] for name in families if name in _MODELS}
    if needs_breaths and breath_method == "learned" and marked["own_breaths"] < n_used:
        trained.add("network")
    # A union may hold the same step twice, which is described once.
    distinct = {
        (_settings(step, study.searched), getattr(step, "reference", "")): step
        for step in steps
    }
    return {
        "steps": [
            (step, settings, _relative(step))
            for (settings, _), step in distinct.items()
            if _families(step) != ["crackle_profile"]
        ],
        "marked": marked,
        "needs_crackles": needs_crackles,
        "needs_breaths": needs_breaths,
        "needs_phases": needs_phases,
        "is_detected": is_detected,
        "breath_method": breath_method,
        "has_scores": has_scores,
        "trained": trained,
    }


def _settings(step: Any, searched: list[str]) -> str:
    """Write a step's class, and the unsearched parameters that are not the default."""
    unlisted = [*_UNLISTED, *(name.rpartition("__")[2] for name in searched)]
    settings = [
        f"{key} = {getattr(step, key)}"
        for key, parameter in signature(type(step)).parameters.items()
        if key not in unlisted and str(getattr(step, key)) != str(parameter.default)
    ]
    return ", ".join([type(step).__name__, *settings])


def _families(step: Any) -> list[Any]:
    features = step._features() if isinstance(step, FeatureExtractor) else []
    return [feature.source for feature in features]


def _relative(step: Any) -> list[str]:
    """List the features that a step measures against the background."""
    return [family for family in _families(step) if family in step._relative()]
