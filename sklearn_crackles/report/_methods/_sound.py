"""How the sound became a number."""

from collections.abc import Iterator
from inspect import signature
from typing import Any

import pandas as pd

from ...artefacts import ArtefactDetector
from ...breathing import BreathCycleDetector
from ...detection import AdaptiveDetector
from ...detection._base import BaseDetector
from ...detection._measures import ANY_MEASURE, sums_scores
from ...features import FeatureExtractor
from ...features._crackles import PROFILE_NAMES
from ...plotting._common import counted, listed, title_of
from ...preprocessing import LungSoundFilter
from .._design import OF_BREATHS
from .._model import PatientModel
from .._subject import Subject

_SEPARATED, _FOUND = "Crackles were separated from the breath by", "Crackles were found"
# What each step did, and its source.
_STEPS = {
    "IEMFDSeparator": (
        f"{_SEPARATED} the iterative envelope mean fractal dimension filter",
        "Pal and Barney 2021",
    ),
    "WTSTNSTSeparator": (
        f"{_SEPARATED} a wavelet filter",
        "Hadjileontiadis and Panas 1997",
    ),
    "WPSTNSTSeparator": (
        f"{_SEPARATED} a wavelet packet filter",
        "Bahoura and Lu 2006",
    ),
    "WTFDSeparator": (
        f"{_SEPARATED} wavelets and the fractal dimension",
        "Hadjileontiadis 2005",
    ),
    "EMDFDSeparator": (
        f"{_SEPARATED} empirical modes and the fractal dimension",
        "Hadjileontiadis 2007",
    ),
    "AdaptiveDetector": (f"{_FOUND} by the library's learned detector", ""),
    "HEEDetector": (f"{_FOUND} in the Hilbert energy envelope", "Pal and Barney 2020"),
    "WaveformDetector": (f"{_FOUND} by rules on their waveform", "Pal 2021"),
    "FractalDetector": (
        f"{_FOUND} by the fractal dimension",
        "Hadjileontiadis and Rekanos 2003",
    ),
    "EMDPeakDetector": (f"{_FOUND} in the empirical modes", "Ferreira and Campos"),
}
_BREATHS = {
    "learned": "by the library's breath network",
    "adaptive": "from the loudness of six frequency bands",
    "published": "by the method of Pal (2021)",
}
_RATE = "inspiratory_crackle_rate"
_DEFINITIONS = {
    _RATE: "the median over the breaths of the crackles in a second of inspiration",
    "median_idw": "the initial deflection width of the crackles",
    "median_2cd": "the two-cycle duration of the crackles",
}
_SCORERS = {"network_scores": "network", "crackle_scores": "linear"}
# The linear scorer learned from the first three.
_SETS = [
    "SPRSound (Zhang et al. 2022)",
    "ICBHI (Rocha et al. 2019)",
    "KAUH (Fraiwan et al. 2021)",
    "RespiratoryDatabase@TR (Altan et al. 2017)",
    "PASCAL heart sounds (Bentley et al. 2011)",
]
# The paragraph has other words for these, or they change no number.
_UNSAID = (
    *("n_jobs", "memory", "verbose", "sample_rate", "output", "pos_label"),
    *("measures", "breath_detector", "adaptation"),
)


def about_sound(subject: Subject) -> Iterator[str]:
    """Describe the artefacts, the crackles, the breaths and the measure."""
    if not (steps := subject.steps):
        return
    families = {family for step in steps for family in _families(step)}
    measures = {name for step in _detectors(steps) for name in step._column_names()}
    if "crackle_profile" in families:
        measures |= set(PROFILE_NAMES)
        steps += [] if _detectors(steps) else [AdaptiveDetector()]
    needs_crackles = bool(measures - set(OF_BREATHS))
    is_detected = needs_crackles and not _everyone(subject, "hand_made")
    breaths = [step for step in steps if isinstance(step, BreathCycleDetector)]

    yield from _about_artefacts(subject)
    if measures and not is_detected and families <= {"crackle_profile"}:
        steps = []  # A detector and all that leads to it then touch no number.
    yield from dict.fromkeys(filter(None, (_about_step(subject, s) for s in steps)))
    if needs_crackles:
        yield from _about_crackle_marks(subject)
    scorers = {step.model for step in steps if isinstance(step, AdaptiveDetector)}
    learned = scorers | {_SCORERS[name] for name in families if name in _SCORERS}
    if any("breath" in name or "inspirat" in name for name in measures):
        method = breaths[0].method if breaths else "learned"
        yield from _about_breaths(subject, _BREATHS[method], _RATE in measures)
        if method == "learned" and not _everyone(subject, "own_breaths"):
            learned.add("network")
    if learned:
        sets = listed(_SETS if "network" in learned else _SETS[:3])
        yield (
            "The library's learned steps had been trained on simulated sound and the "
            f"public recordings of {sets}."
        )
    if subject.tries_adapting and is_detected:
        yield _about_adaptation(subject)
    if subject.runner:
        yield from _about_measure(subject.runner, subject.used, bool(scorers))


def _about_artefacts(subject: Subject) -> Iterator[str]:
    surveyed, n_own = subject.surveyed, _count(subject, "own_artefacts")
    if any(isinstance(step, ArtefactDetector) for step in subject.steps):
        is_sought = surveyed is None or _count(subject, "found_artefacts") > 0
        found = ", and artefacts such as rubbing and speech were marked" * is_sought
        yield f"Any mains hum and dropouts were repaired{found} (ArtefactDetector)."
    else:
        yield "No artefacts were sought or repaired automatically."
    if n_own:
        yield f"The artefacts of {_recordings(subject, n_own)} were marked by hand."
    if surveyed is not None and (n_spoiled := (surveyed["left_out"] > 1e-6).sum()):
        share = surveyed["left_out"].sum() / surveyed["duration"].sum()
        yield (
            f"Spoiled stretches of {_recordings(subject, n_spoiled)}, {share:.1%} of "
            "all the sound, were left out."
        )


def _about_step(subject: Subject, step: Any) -> str:
    """Say what a step did, with its source and the settings that are not default."""
    name = type(step).__name__
    deed, source = _STEPS.get(name, ("The sound was processed by a further step", ""))
    if isinstance(step, ArtefactDetector | BreathCycleDetector):
        return ""
    if isinstance(step, FeatureExtractor):
        if _families(step) == ["crackle_profile"]:
            return ""
        deed = "Features of the sound were extracted"
    elif isinstance(step, LungSoundFilter):
        deed = f"The sound was filtered{' and whitened' if step.whiten else ''}"
    elif getattr(step, "reference", "") == "background":
        deed += ", with a threshold that follows its running median"
    unsaid = [*_UNSAID, *(name.rpartition("__")[2] for name in subject.searched)]
    parameters = signature(type(step)).parameters
    settings = [
        f"{key} = {getattr(step, key)}"
        for key, parameter in parameters.items()
        if key not in unsaid and str(getattr(step, key)) != str(parameter.default)
    ]
    details = filter(None, [", ".join([name, *settings]), source])
    return f"{deed} ({'; '.join(details)})."


def _about_crackle_marks(subject: Subject) -> Iterator[str]:
    if subject.surveyed is None:
        yield "Any marks that had been made by hand overruled the detector."
        return
    n_hand_made = _count(subject, "hand_made")
    if _everyone(subject, "hand_made"):
        yield "Every crackle was marked by hand; none was detected automatically."
    elif n_hand_made:
        yield (
            f"In {_recordings(subject, n_hand_made)}, crackles marked by hand took the "
            "place of the detector's, and each counted 1."
        )
    if n_corrected := _count(subject, "own_crackles") - n_hand_made:
        yield (
            f"The crackles of {_recordings(subject, n_corrected)} were corrected by "
            "hand: an added one counted 1, a deleted one 0, and all others as they "
            "would in any recording."
        )
    if n_unedited := (subject.surveyed["marks"] == "unedited").sum():
        yield (
            f"The label files of {_recordings(subject, n_unedited)} were unedited, and "
            "changed nothing."
        )


def _about_breaths(subject: Subject, how: str, needs_phases: bool) -> Iterator[str]:
    if _everyone(subject, "own_breaths"):
        yield "All breaths were marked by hand."
    elif n_own := _count(subject, "own_breaths"):
        marked = _recordings(subject, n_own)
        yield f"Breaths were found {how}, but marked by hand in {marked}."
    else:
        yield f"Breaths were found {how}."
    if needs_phases and _count(subject, "lacks_phases"):
        yield f"Where marked breaths had no phases, inspirations were found {how}."


def _about_adaptation(subject: Subject) -> str:
    if not subject.is_nested:
        lessons = [k for s in subject.steps for k in getattr(s, "learned_from_", ())]
        if not lessons:
            return "The detector had found nothing to adapt to in its training study."
        lesson = listed(list(dict.fromkeys(lessons)))
        return f"The detector had been adapted to the {lesson} of its training study."
    lesson = "the training patients' labels"
    if _count(subject, "own_crackles"):
        lesson += " and marked crackles"
    folds = [
        all(value for name, value in params.items() if name.endswith("adaptation"))
        for params in subject.result.chosen_params
    ]
    if not any(folds):
        return f"Adapting the detector to {lesson} was tried, but chosen in no fold."
    return (
        f"In {sum(folds)} of {len(folds)} folds, the detector's scores were adapted to "
        f"{lesson}, and the classifier learned from measures that were cross-fitted by "
        "patient."
    )


def _about_measure(
    runner: PatientModel, used: pd.DataFrame, has_scores: bool
) -> Iterator[str]:
    measure = runner.measure
    pooling = runner.average.pooling.replace("max", "maximum")
    pooled = f"taken as the {pooling} over each patient's recordings"
    if "site" in used:
        sites = [site for site in used["site"].dropna().unique() if site != ""]
        pooled += f" (sites: {', '.join(map(str, sites))})" * (0 < len(sites) <= 6)
    if runner.is_profile:
        yield (
            f"The crackle profile, {len(runner.columns)} measures of the number, "
            "timing and shape of the crackles (after Flietstra et al. 2011), was "
            f"{pooled}."
        )
    elif not runner.has_one_measure:
        yield f"Each of {len(runner.columns)} measures was {pooled}."
    else:
        name = title_of(measure, capital=False) if measure in ANY_MEASURE else measure
        meaning = f", {_DEFINITIONS[measure]}" if measure in _DEFINITIONS else ""
        yield f"The measure was the {name}{meaning}, {pooled}."
        if has_scores and sums_scores(measure):
            yield "Each candidate of the detector counted as much as its score, 0 to 1."


def _families(step: Any) -> list[Any]:
    features = step._features() if isinstance(step, FeatureExtractor) else []
    return [feature.source for feature in features]


def _detectors(steps: list[Any]) -> list[BaseDetector]:
    return [step for step in steps if isinstance(step, BaseDetector)]


def _count(subject: Subject, finding: str) -> int:
    return 0 if subject.surveyed is None else int(subject.surveyed[finding].sum())


def _everyone(subject: Subject, finding: str) -> bool:
    return _count(subject, finding) == len(subject.used)


def _recordings(subject: Subject, number: int) -> str:
    text = counted(number, "recording")
    return f"all {text}" if number == len(subject.used) else text
