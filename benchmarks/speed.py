"""Measure speed and memory, and print the later tables of docs/speed.md.

It needs Linux and the extra ``test``. The files at 4 kHz are KAUH's if
SKLEARN_CRACKLES_DATA is set; all else is simulated.
"""

import argparse
import os
import shutil
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import soundfile
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

import sklearn_crackles as skc
from sklearn_crackles import dsp
from sklearn_crackles._core._store import IN_MEMORY, SIZE_VARIABLE
from sklearn_crackles.datasets import load_kauh, make_crackle_signals, make_ipf_cohort
from sklearn_crackles.evaluation import _candidates
from sklearn_crackles.pipelines import make_counter
from tests import reference

from . import _baselines
from ._tables import print_table
from ._timing import best_times, peak_memory

Rows = Iterator[list[str]]

RATE = 44_100
METHODS = {
    "ArtefactDetector": skc.ArtefactDetector(),
    "LungSoundFilter": skc.LungSoundFilter(),
    "IEMFDSeparator": skc.IEMFDSeparator(),
    "WTSTNSTSeparator": skc.WTSTNSTSeparator(),
    "WTFDSeparator": skc.WTFDSeparator(),
    "WPSTNSTSeparator": skc.WPSTNSTSeparator(),
    "EMDFDSeparator": skc.EMDFDSeparator(),
    "HEEDetector": skc.HEEDetector(reference="peak", measures="n_crackles"),
    "WaveformDetector": skc.WaveformDetector(measures="n_crackles"),
    "FractalDetector": skc.FractalDetector(measures="n_crackles"),
    "EMDPeakDetector": skc.EMDPeakDetector(measures="n_crackles"),
    "AdaptiveDetector": skc.AdaptiveDetector(measures="n_crackles"),
    "Breaths, default": skc.BreathCycleDetector(),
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


class Bench:
    """The files and the clock that the tables share."""

    def __init__(self, folder: Path, clock: str) -> None:
        self.folder, self.clock = folder, clock
        self.best_times = partial(best_times, clock=getattr(time, clock))

    def write_cohort(self, n_files: int, rate: int) -> list[str]:
        """Write simulated recordings of 20 s."""
        cohort = make_ipf_cohort(
            n_files, n_sites=1, duration=20, sample_rate=rate, random_state=0
        )
        paths = [str(self.folder / f"{rate}-{k}.wav") for k in range(n_files)]
        for path, sound in zip(paths, cohort.data, strict=True):
            soundfile.write(path, sound.samples, rate)
        return paths

    def write_long(self, minutes: int, rate: int, n_channels: int = 1) -> str:
        """Write one long recording, in place of the last."""
        path = str(self.folder / "long.wav")
        piece = np.round(breathing(20, rate).samples * 2**14).astype(np.int16)
        frames = np.repeat(piece[:, np.newaxis], n_channels, axis=1)
        with soundfile.SoundFile(path, "w", rate, n_channels) as file:
            for _ in range(3 * minutes):
                file.write(frames)
        return path

    @cached_property
    def cohort(self) -> list[str]:
        """Ten files of 20 s at 44.1 kHz."""
        return self.write_cohort(10, RATE)

    @cached_property
    def study(self) -> list[str]:
        """Forty-eight files at 4 kHz."""
        if os.environ.get("SKLEARN_CRACKLES_DATA"):
            return [str(Path(path).resolve()) for path in load_kauh().data[:48]]
        return self.write_cohort(48, 4000)


def folds(bench: Bench) -> Rows:
    """Time 50 folds of 200 patients whose rows are cached, with tables and without."""
    paths = bench.write_cohort(2, 4000)
    copies = [str(bench.folder / f"copy-{k}.wav") for k in range(400)]
    for k, copy in enumerate(copies):
        shutil.copy(paths[k % 3 % 2], copy)
    patients, y = skc.group_by_patient(
        copies, np.arange(400) < 200, np.arange(400) // 2
    )
    model = skc.make_ipf_pipeline()
    columns = make_column_transformer((model[0], "sound"), remainder="passthrough")
    for name, estimator, X in [
        ("Default", model, patients),
        (
            "With a covariate",
            make_pipeline(columns, LogisticRegression()),
            pd.DataFrame({"sound": patients, "age": np.arange(200) % 7}),
        ),
    ]:
        run = partial(skc.nested_cross_validate, estimator, X, y)
        with mock.patch.dict(os.environ, {SIZE_VARIABLE: ""}):
            model.fit(patients, y)
            (ahead,) = bench.best_times(run, least=1)
            with mock.patch.object(
                _candidates, "place_stand_ins", lambda one: (one, [])
            ):
                (cached,) = bench.best_times(run, least=1)
        yield [name, f"{cached:.2f}", f"{ahead:.2f}"]


def one_pass(bench: Bench) -> Rows:
    """Time what the cache costs where nothing repeats."""

    def run(model: Callable, paths: list[str], size: str) -> None:
        IN_MEMORY.clear()
        with mock.patch.dict(os.environ, {SIZE_VARIABLE: size}):
            model(paths)

    for method in ("hee", "adaptive"):
        model = make_counter(method).transform
        for files, paths in [
            ("4 kHz", bench.study[:3]),
            ("44.1 kHz", bench.cohort[:1]),
        ]:
            calls = (partial(run, model, paths, size) for size in ("0", ""))
            # The difference is smaller than the luck in a shortest time.
            times = bench.best_times(*calls, least=20, summary=np.median)
            off, on = np.array(times) / len(paths)
            yield [method, files, *(f"{1000 * one:.1f}" for one in (off, on))]


def jobs(bench: Bench) -> Rows:
    """Time two jobs against one."""
    patients = [[path] for path in bench.cohort * 4]
    for name, method in [("Default", "adaptive"), ("Published", "published")]:
        one, two = (
            partial(skc.make_ipf_pipeline(method, n_jobs=n)[0].transform, patients)
            for n in (1, 2)
        )
        assert_array_equal(two(), one())
        alone, shared = best_times(one, two, least=2)
        yield [name, f"{alone:.2f}", f"{shared:.2f}", f"{alone / shared:.1f}"]


def baselines(bench: Bench) -> Rows:
    """Time our methods beside NumPy and SciPy, having checked that both agree."""
    short = make_crackle_signals(1, snr=-1, random_state=0).data[0]
    x, long = short.samples / np.abs(short.samples).max(), breathing(20)

    def plain_iem_fd() -> np.ndarray:
        return reference.iem_fd(short.samples, RATE)[0]

    def our_hee() -> np.ndarray:
        # The baseline has no rules on width and distance.
        detector = skc.HEEDetector(
            reference="peak", min_width=0, min_separation=0, measures="n_crackles"
        )
        return detector.transform([long])[0]

    pairs = {
        "IEM-FD": (
            lambda: skc.IEMFDSeparator().transform([short])[0].samples,
            plain_iem_fd,
        ),
        "Katz's dimension, windows of 264": (
            lambda: dsp.sliding_katz(x, 264),
            lambda: _baselines.katz(x, 264),
        ),
        "Higuchi's dimension, windows of 101": (
            lambda: dsp.sliding_higuchi(x, 101),
            lambda: _baselines.higuchi(x, 101),
        ),
        "Entropy, windows of 131": (
            lambda: dsp.sliding_entropy(x, 131),
            lambda: _baselines.entropy(x, 131),
        ),
        "HEE, 20 s": (our_hee, lambda: _baselines.hee(long.samples, RATE).size / 2),
    }
    with mock.patch.object(reference, "katz", _baselines.katz):
        for name, (ours, plain) in pairs.items():
            assert_allclose(ours(), plain(), atol=1e-6)
            other, own = bench.best_times(plain, ours)
            yield [
                name,
                f"{1000 * other:.3g}",
                f"{1000 * own:.3g}",
                f"{other / own:.2g}",
            ]


def methods(bench: Bench) -> Rows:
    """Time each method at 20 s, at the next prime length, and at 200 s."""
    sound = breathing(20)
    tenfold = np.tile(sound.samples, 10)
    others = [skc.Recording(tenfold[:size], RATE) for size in (882_017, None)]
    for name, step in METHODS.items():
        step.transform([skc.Recording(tenfold[: 3 * RATE], RATE)])
        calls = [partial(step.transform, [one]) for one in (sound, *others)]
        if isinstance(step, skc.EMDFDSeparator):  # 200 s would take over a minute.
            usual, *rest = bench.best_times(calls[0], least=1)
        else:
            usual, *rest = bench.best_times(*calls, least=2)
        ratios = [f"{one / usual:.1f}" for one in rest] or ["not timed"] * 2
        yield [name, f"{1000 * usual:,.0f}", *ratios]


def memory(bench: Bench) -> Rows:
    """Measure the peak memory of many files, and of long ones."""

    def peak(method: str, paths: list[str]) -> str:
        code = (
            "import sklearn_crackles as skc\n"
            f"skc.make_ipf_pipeline({method!r})[0].transform([{paths!r}])"
        )
        return f"{peak_memory(code):,.0f}"

    many = bench.write_cohort(50, RATE)
    for chain, method in [("Default", "adaptive"), ("Published", "published")]:
        yield [chain, "50 files of 20 s", peak(method, many)]
    for chain, method, name, *size in [
        ("Published", "published", "10 minutes", 10, RATE),
        ("Default", "adaptive", "10 minutes, 16 channels", 10, RATE, 16),
        ("Default", "adaptive", "1 hour", 60, RATE),
        ("Default", "adaptive", "4 hours", 240, RATE),
    ]:
        yield [chain, name, peak(method, [bench.write_long(*size)])]


TABLES = {
    folds: ["Model", "The cache alone (s)", "Measured ahead (s)"],
    one_pass: [
        "Chain",
        "Files",
        "Without the cache (ms a file)",
        "With it (ms a file)",
    ],
    jobs: ["Chain", "One job (s)", "Two jobs (s)", "Times as fast"],
    methods: [
        "Step",
        "Time for 20 s (ms)",
        "A prime length takes (times as long)",
        "200 s takes (times as long)",
    ],
    baselines: ["Method", "NumPy and SciPy (ms)", "This package (ms)", "Times as fast"],
    memory: ["Chain", "Sound at 44.1 kHz", "Peak memory (MB)"],
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[one.__name__ for one in TABLES])
    parser.add_argument(
        "--cpu-time", action="store_true", help="time the processor, on a busy machine"
    )
    args = parser.parse_args()
    os.environ[SIZE_VARIABLE] = "0"  # A repeated call must be computed again.
    warnings.simplefilter("ignore", UserWarning)
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        bench = Bench(
            Path(scratch), "process_time" if args.cpu_time else "perf_counter"
        )
        for table, headings in TABLES.items():
            if args.only is None or table.__name__ in args.only:
                print_table(table.__name__, headings, table(bench))
