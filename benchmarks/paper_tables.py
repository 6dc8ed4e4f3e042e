"""Regenerate the papers' tables for simulated crackles, with theirs in brackets."""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.utils import Bunch

import sklearn_crackles as skc
from sklearn_crackles import metrics
from sklearn_crackles.datasets import CRACKLE_CASES, make_crackle_signals
from sklearn_crackles.metrics._separation import two_cycle_durations

from ._published import PUBLISHED
from ._tables import print_table

_CASE_NAMES = ["A_F", "H_F", "C_F", "A_C", "H_C", "C_C"]


def separation_scores(separator: Any, signals: Bunch, k: int) -> dict[str, float]:
    """Score a separator on one signal."""
    sound, truth = signals.data[k], signals.crackles[k]
    start = time.perf_counter()
    (parts,) = separator.separate([sound])
    seconds = time.perf_counter() - start
    factors = metrics.quality_factors(sound, truth, parts.crackles)
    true, found = two_cycle_durations(truth, parts.crackles, sound.sample_rate)
    scores = {
        "Detectability (%)": 100 * metrics.detectability(truth, parts.crackles),
        "Correlation": metrics.correlation_index(truth, parts.crackles),
        "K": parts.n_iter,
        "Q": parts.n_inner_iter[0],
        **dict(zip(["RQFU", "EQFU", "RQFO", "EQFO"], factors, strict=True)),
        "2CD (ms)": 1000 * found.mean(),
        "2CD error (%)": 100 * np.mean(np.abs(found - true) / true),
        "Time (ms)": 1000 * seconds,
    }
    if not isinstance(separator, skc.IEMFDSeparator):
        del scores["Q"], scores["RQFU"], scores["RQFO"]
    return scores


def detection_scores(detector: Any, signals: Bunch, k: int) -> dict[str, float]:
    """Score a detector on one signal."""
    scores = metrics.event_scores(
        signals.onsets[k], detector.detect([signals.data[k]])[0]
    )
    return {
        "Sensitivity (%)": 100 * scores.sensitivity,
        "PPV (%)": 100 * scores.ppv,
        "F1 (%)": 100 * scores.f1,
    }


def _score_case(
    score: Callable, case: str, snr: float | None, n_signals: int
) -> pd.DataFrame:
    if snr is None:
        snr = -1 if case.endswith("fine") else 1
    signals = make_crackle_signals(n_signals, case=case, snr=snr, random_state=0)
    return pd.DataFrame([score(signals, k) for k in range(n_signals)])


def _cell(measure: str, values: pd.Series) -> str:
    if measure in ("K", "Q"):
        return "–".join(map(str, sorted({values.min(), values.max()})))
    if measure == "Time (ms)":
        return f"{values.median():.1f}"
    return f"{values.mean():.{1 if '%' in measure else 2 if 'ms' in measure else 3}f}"


def print_method(name: str, score: Callable, snr: float | None, n_signals: int) -> None:
    """Print the table of one method."""
    cases = Parallel(-1)(
        delayed(_score_case)(score, case, snr, n_signals) for case in CRACKLE_CASES
    )
    rows = []
    for measure in cases[0]:
        cells = [_cell(measure, case[measure]) for case in cases]
        if published := PUBLISHED.get(name, {}).get(measure):
            cells = [
                f"{a} ({b})" for a, b in zip(cells, published.split(), strict=True)
            ]
        rows.append([measure, *cells, _cell(measure, pd.concat(cases)[measure])])
    print_table(
        f"### {name}, {n_signals} signals a case", ["", *_CASE_NAMES, "All"], rows
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-signals", type=int, default=501)
    parser.add_argument("--n-emd-signals", type=int, default=51)
    args = parser.parse_args()
    for name, separator, n_signals in [
        ("IEM-FD", skc.IEMFDSeparator(), args.n_signals),
        ("WTST-NST", skc.WTSTNSTSeparator(), args.n_signals),
        ("WT-FD", skc.WTFDSeparator(), args.n_signals),
        ("EMD-FD", skc.EMDFDSeparator(), args.n_emd_signals),
        ("WPST-NST", skc.WPSTNSTSeparator(), args.n_signals),
    ]:
        print_method(name, partial(separation_scores, separator), None, n_signals)
    for name, detector, snr in [
        ("HEE", skc.HEEDetector(), 5),
        ("Adaptive", skc.AdaptiveDetector(), 5),
        ("Fractal", skc.FractalDetector(), 10),
        ("EMD peaks", skc.EMDPeakDetector(), 10),
    ]:
        print_method(
            f"{name} at {snr} dB",
            partial(detection_scores, detector),
            snr,
            args.n_signals,
        )
