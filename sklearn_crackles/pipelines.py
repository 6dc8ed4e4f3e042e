"""Ready pipelines."""

from typing import Any

from sklearn.pipeline import Pipeline

from ._typing import Memory
from ._validation import check_option
from .breathing import BreathCycleDetector
from .classification import NOCBCThresholdClassifier
from .detection import WaveformDetector
from .patients import PatientAverage
from .preprocessing import LungSoundFilter
from .separation import IEMFDSeparator

__all__ = ["make_ipf_pipeline"]


def make_ipf_pipeline(
    method: str = "published",
    *,
    pos_label: Any = None,
    sample_rate: float | None = None,
    n_jobs: int | None = None,
    memory: Memory = None,
    verbose: int = False,
) -> Pipeline:
    """Make a classifier of patients by their mean crackles per breath.

    Its rows are patients, from ``group_by_patient``. The steps are ``"average"``
    and ``"classify"``, and the counter's parameters are under
    ``average__transformer__``.

    Parameters
    ----------
    method : {"published"}, default="published"
        ``"published"`` is the chain of Pal (2021): the steps ``"filter"``,
        ``"separate"`` (IEM-FD) and ``"detect"`` (the waveform rules).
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
    """
    average = PatientAverage(
        make_counter(method, memory=memory),
        sample_rate=sample_rate,
        n_jobs=n_jobs,
        verbose=verbose,
    )
    classifier = NOCBCThresholdClassifier(pos_label=pos_label)
    return Pipeline([("average", average), ("classify", classifier)])


def make_counter(method: str, *, memory: Memory = None) -> Pipeline:
    """Make the steps from a recording to its crackles per breath."""
    check_option("method", method, ("published",))
    breaths = BreathCycleDetector(method, memory=memory)
    return Pipeline(
        [
            ("filter", LungSoundFilter()),
            ("separate", IEMFDSeparator(memory=memory)),
            ("detect", WaveformDetector(breath_detector=breaths, memory=memory)),
        ]
    )
