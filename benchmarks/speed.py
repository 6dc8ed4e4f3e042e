"""Measure speed and memory on simulated sound, on one thread unless stated.

It needs the extras ``test`` and ``benchmark``.
"""

import argparse
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import antropy
import emd
import numpy as np
import soundfile
from numpy.lib.stride_tricks import sliding_window_view
from PyEMD import EMD
from scipy import signal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

import sklearn_crackles as skc
from sklearn_crackles import dsp
from sklearn_crackles.datasets import make_crackle_signals, make_ipf_cohort
from sklearn_crackles.dsp._emd import crackle_imfs, iter_imfs
from tests import reference

from ._tables import print_table
from ._timing import best_times, peak_memory, run_python

RATE = 44_100
SHORT = make_crackle_signals(1, snr=-1, random_state=0).data[0]
PUBLISHED = skc.make_ipf_pipeline("published")[0].transformer
METHODS = {
    "LungSoundFilter": skc.LungSoundFilter(),
    "IEM-FD": skc.IEMFDSeparator(),
    "WTST-NST": skc.WTSTNSTSeparator(),
    "WT-FD": skc.WTFDSeparator(),
    "WPST-NST": skc.WPSTNSTSeparator(),
    "EMD-FD": skc.EMDFDSeparator(),
    "HEE": skc.HEEDetector(measures="n_crackles"),
    "Waveform rules": skc.WaveformDetector(measures="n_crackles"),
    "Fractal": skc.FractalDetector(measures="n_crackles"),
    "EMD peaks": skc.EMDPeakDetector(measures="n_crackles"),
    "Adaptive": skc.AdaptiveDetector(measures="n_crackles"),
    "Breaths, adaptive": skc.BreathCycleDetector(),
    "Breaths, published": skc.BreathCycleDetector("published"),
    "Features, default": skc.FeatureExtractor(),
    "Features, transients": skc.FeatureExtractor("transients"),
    "Features, acoustic": skc.FeatureExtractor("acoustic"),
    "SpectrogramImage": skc.deep.SpectrogramImage(),
}


def breathing(duration: float, rate: float = RATE) -> skc.Recording:
    """Simulate a patient's recording."""
    return make_ipf_cohort(
        2, n_sites=1, duration=duration, sample_rate=rate, random_state=0
    ).data[1]


def _ratio(
    name: str, ours: Callable, other: Callable, target: str, **options: Any
) -> list[str]:
    mine, theirs = best_times(ours, other, **options)
    return [
        name,
        *(f"{1000 * time:.5g}" for time in (mine, theirs)),
        f"{theirs / mine:.3g}",
        target,
    ]


def _plain_hee(x: np.ndarray) -> np.ndarray:
    sections = signal.butter(6, 75, "highpass", fs=RATE, output="sos")
    energy = np.abs(signal.hilbert(signal.sosfiltfilt(sections, x))) ** 2
    return np.flatnonzero(np.diff(energy > 0.025 * energy.max()))


def ratios(folder: Path) -> Iterator[list[str]]:
    """Time our methods beside plain versions and other libraries."""
    x, long = SHORT.samples.copy(), breathing(20)
    soundfile.write(folder / "long.wav", long.samples, RATE)
    plain_hee = partial(_plain_hee, long.samples)
    yield _ratio(
        "IEM-FD against NumPy and SciPy",
        lambda: skc.IEMFDSeparator().transform([SHORT]),
        lambda: reference.iem_fd(x, RATE),
        "≥ 30",
    )
    yield _ratio(
        "Sliding Katz against antropy",
        lambda: dsp.sliding_katz(x, 264),
        lambda: antropy.katz_fd(sliding_window_view(x, 264)),
        "≥ 100",
    )
    yield _ratio(
        "Sliding Higuchi against antropy",
        lambda: dsp.sliding_higuchi(x, 101),
        lambda: [antropy.higuchi_fd(x[k : k + 101]) for k in range(x.size - 100)],
        "≥ 10",
    )
    yield _ratio(
        "Sliding entropy, a window of 1,310 against 131",
        lambda: dsp.sliding_entropy(x, 1310),
        lambda: dsp.sliding_entropy(x, 131),
        "about 1",
    )
    yield _ratio(
        "AdaptiveDetector against a SciPy HEE, 20 s",
        lambda: skc.AdaptiveDetector().detect([long]),
        plain_hee,
        "≥ 1",
    )
    yield _ratio(
        "File to crackles per breath against that HEE",
        lambda: skc.AdaptiveDetector().transform([folder / "long.wav"]),
        plain_hee,
        "≥ 0.5",
    )
    for name, everything in [
        ("all of our IMFs", lambda: list(iter_imfs(x))),
        ("`emd.sift.sift`", lambda: emd.sift.sift(x)),
        ("PyEMD", lambda: EMD()(x)),
    ]:
        yield _ratio(
            f"The IMFs that EMD-FD needs against {name}",
            lambda: crackle_imfs(x),
            everything,
            "",
        )
    slow = breathing(3, 11_025)
    features = skc.FeatureExtractor(["higuchi_fd_emd", "teager_emd"])
    yield _ratio(
        "Both EMD features against `emd.sift.sift` alone, 3 s",
        lambda: features.transform([slow]),
        lambda: emd.sift.sift(slow.samples.copy()),
        "",
    )
    yield _ratio(
        "Import against scikit-learn and scipy.signal",
        lambda: run_python("import sklearn_crackles"),
        lambda: run_python("import sklearn, scipy.signal"),
        "≥ 0.77",
        least=10,
    )


def searches(folder: Path) -> Iterator[list[str]]:
    """Time two jobs against one, and a search with a cache against one without."""
    paths = _write_cohort(folder, 100)
    for name, step, X in [
        ("adaptive chain", skc.AdaptiveDetector(), paths * 2),
        ("published chain", PUBLISHED, paths),
    ]:
        patients = [[path] for path in X]
        two, one = (
            partial(skc.PatientAverage(step, n_jobs=n).transform, patients)
            for n in (2, 1)
        )
        assert np.array_equal(two(), one(), equal_nan=True)
        yield _ratio(f"Two jobs against one, {name}, {len(X)} files", two, one, "≥ 1.7")
    step = skc.PatientAverage(skc.AdaptiveDetector())
    many, few = ([[path] for path in paths[:n]] for n in (100, 10))
    yield _ratio(
        "10 recordings against 100",
        lambda: step.transform(few),
        lambda: step.transform(many),
        "≤ 12",
    )

    cohort = make_ipf_cohort(20, n_sites=1, duration=5, random_state=0)
    grid = {
        "emdfdseparator__window_length": [0.004, 0.006],
        "heedetector__m_f": [0.01, 0.025, 0.1],
    }

    def search(cached: bool) -> None:
        with tempfile.TemporaryDirectory() as cache:
            memory = cache if cached else None
            steps = skc.EMDFDSeparator(memory=memory), skc.HEEDetector(memory=memory)
            model = make_pipeline(*steps, skc.NOCBCThresholdClassifier())
            GridSearchCV(model, grid, scoring="roc_auc", cv=5).fit(
                cohort.data, cohort.target
            )

    yield _ratio(
        "A 2 × 3 search over 5 folds, an empty cache against none",
        partial(search, True),
        partial(search, False),
        "≥ 5",
        least=1,
    )


def lengths() -> Iterator[list[str]]:
    """Time each method at 20 s, at the next prime length, at 2 s and at 200 s."""
    sound = breathing(20)
    tenfold = np.tile(sound.samples, 10)
    others = [skc.Recording(tenfold[:size], RATE) for size in (882_017, 88_200, None)]
    for name, step in METHODS.items():
        calls = [partial(clone(step).transform, [one]) for one in (sound, *others)]
        usual, prime, short, long = best_times(*calls, least=1 if "EMD" in name else 3)
        yield [
            name,
            f"{1000 * usual:.0f}",
            f"{20 / usual:,.0f}",
            f"{prime / usual:.2f}",
            f"{usual / short:.1f}",
            f"{long / usual:.1f}",
        ]


def memory(folder: Path) -> Iterator[list[str]]:
    """Measure the peak memory of many files, and of a long one."""
    path = str(_write_cohort(folder, 2)[0])
    start = "import sklearn_crackles as skc\n"
    for name, code in [
        ("AdaptiveDetector", "skc.AdaptiveDetector().transform([{0!r}] * {1})"),
        (
            "PatientAverage of the published chain",
            "skc.make_ipf_pipeline('published')[0].transform([[{0!r}]] * {1})",
        ),
    ]:
        for n_files in (10, 100):
            yield [
                name,
                f"{n_files} files of 20 s",
                f"{peak_memory(start + code.format(path, n_files)):,.0f}",
            ]
    for rate in (4000, RATE):
        soundfile.write(path, np.tile(breathing(20, rate).samples, 180), rate)
        for method in ("adaptive", "published"):
            code = f"skc.make_ipf_pipeline({method!r})[0].transform([[{path!r}]])"
            yield [
                f"The {method} chain",
                f"one hour at {rate:,} Hz",
                f"{peak_memory(start + code):,.0f}",
            ]


def _write_cohort(folder: Path, n_files: int) -> list[Path]:
    cohort = make_ipf_cohort(
        n_files, n_sites=1, duration=20, sample_rate=RATE, random_state=0
    )
    paths = [folder / f"{k}.wav" for k in range(n_files)]
    for path, sound in zip(paths, cohort.data, strict=True):
        soundfile.write(path, sound.samples, RATE)
    return paths


if __name__ == "__main__":
    compared = ["", "First (ms)", "Second (ms)", "Second ÷ first", "Target"]
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        tables = {
            "ratios": (compared, ratios(Path(scratch))),
            "searches": (compared, searches(Path(scratch))),
            "lengths": (
                [
                    "Method",
                    "Time (ms)",
                    "× real time",
                    "Prime length",
                    "20 s ÷ 2 s",
                    "200 s ÷ 20 s",
                ],
                lengths(),
            ),
            "memory": (["Step", "Input", "Peak memory (MB)"], memory(Path(scratch))),
        }
        parser = argparse.ArgumentParser(description=__doc__)
        parser.add_argument("--only", choices=tables)
        only = parser.parse_args().only
        for title in [only] if only else tables:
            print_table(title, *tables[title])
