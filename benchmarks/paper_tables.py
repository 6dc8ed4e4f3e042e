"""Regenerate the papers' tables for simulated crackles, with theirs in brackets."""

import argparse
import os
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
from sklearn_crackles._core._store import SIZE_VARIABLE
from sklearn_crackles.datasets import CRACKLE_CASES, load_kauh, make_crackle_signals
from sklearn_crackles.metrics._separation import two_cycle_durations

from ._published import PUBLISHED
from ._tables import print_table

_CASE_NAMES = [
    f"{kind}, {source}"
    for kind in ("Fine", "Coarse")
    for source in ("ATS", "Hoevers", "Cohen")
]
_OF_MISSES = ["Detectability (%)", "Correlation", "EQFO"]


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
        "Outer passes": parts.n_iter,
        "Envelope passes": parts.n_inner_iter[0],
        **dict(zip(["RQFU", "EQFU", "RQFO", "EQFO"], factors, strict=True)),
        "2CD (ms)": 1000 * found.mean(),
        "2CD error (%)": 100 * np.mean(np.abs(found - true) / true),
        "Time (ms)": 1000 * seconds,
    }
    if not isinstance(separator, skc.IEMFDSeparator):
        del scores["Envelope passes"], scores["RQFU"], scores["RQFO"]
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
    if measure in ("Outer passes", "Envelope passes"):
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
        f"### {name}, {n_signals} signals a case", ["Score", *_CASE_NAMES, "All"], rows
    )


def print_misses(n_signals: int) -> None:
    """Print what makes WTST-NST miss coarse crackles: the noise and the threshold."""
    trials = [("Our stand-in", "breath", 3), ("Our stand-in", "breath", 2)]
    trials.append(("White", "white", 3))
    if os.environ.get("SKLEARN_CRACKLES_DATA"):
        kauh = load_kauh()
        is_like = (kauh.diagnosis == "n") & (kauh.sound == "N") & (kauh.site == "P R L")
        for row in np.flatnonzero(is_like):
            trials.append((f"Like KAUH adult {kauh.patient[row]}", kauh.data[row], 3))
    rows = []
    for name, noise, f_adj in trials:
        signals = make_crackle_signals(
            n_signals, case="ats_coarse", snr=1, noise=noise, random_state=0
        )
        separator = skc.WTSTNSTSeparator(f_adj)
        scores = pd.DataFrame(
            [separation_scores(separator, signals, k) for k in range(n_signals)]
        )
        rows.append([name, f_adj, *(_cell(one, scores[one]) for one in _OF_MISSES)])
    print_table(
        "misses", ["Noise around coarse ATS crackles", "`f_adj`", *_OF_MISSES], rows
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-signals", type=int, default=501)
    parser.add_argument("--n-emd-signals", type=int, default=51)
    parser.add_argument("--only", default="", help="the start of a table's title")
    args = parser.parse_args()
    os.environ[SIZE_VARIABLE] = "0"
    if "misses".startswith(args.only):
        print_misses(args.n_signals)
    for name, separator, n_signals in [
        ("IEM-FD", skc.IEMFDSeparator(), args.n_signals),
        ("WTST-NST", skc.WTSTNSTSeparator(), args.n_signals),
        ("WT-FD", skc.WTFDSeparator(), args.n_signals),
        ("EMD-FD", skc.EMDFDSeparator(), args.n_emd_signals),
        ("WPST-NST", skc.WPSTNSTSeparator(), args.n_signals),
    ]:
        if name.startswith(args.only):
            print_method(name, partial(separation_scores, separator), None, n_signals)
    for name, detector, snr in [
        ("HEE", skc.HEEDetector(), 5),
        ("Adaptive", skc.AdaptiveDetector(), 5),
        ("Fractal", skc.FractalDetector(), 10),
        ("EMD peaks", skc.EMDPeakDetector(), 10),
    ]:
        if name.startswith(args.only):
            score = partial(detection_scores, detector)
            print_method(f"{name} at {snr} dB", score, snr, args.n_signals)
