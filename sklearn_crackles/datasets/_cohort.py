"""Simulated patients."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch, check_random_state

from .._typing import FloatArray
from .._validation import check_number
from ..dsp._filters import butterworth
from ..recording import Recording, RecordingSet
from ._crackles import band_limited_crackle
from ._folders import to_bunch

# Median crackles per breath without and with fibrosis, and the spread of their
# logarithm between patients. These give a true AUC of about 0.9.
_MEDIAN_COUNT = (3.5, 10.0)
_PATIENT_SPREAD = 0.55
_FINE_SHARE = (0.4, 0.9)
_INSPIRATORY_SHARE = 0.42


def make_ipf_cohort(
    n_patients: int = 40,
    *,
    n_sites: int = 3,
    n_visits: int = 1,
    progression: float = 0.1,
    duration: float = 12.0,
    sample_rate: float = 4000,
    random_state: Any = None,
) -> Bunch:
    """Simulate patients with and without IPF, recorded at several chest sites.

    Each recording has breathing, heart sounds and late-inspiratory crackles. Those
    with IPF have more and finer crackles, but the groups overlap. The data show
    that a pipeline works; they say nothing about how well it does on people.

    Parameters
    ----------
    n_patients : int, default=40
        Number of patients; every second one has IPF.
    n_sites : int, default=3
        Recordings of each patient at a visit.
    n_visits : int, default=1
        Visits of each patient.
    progression : float, default=0.1
        Share by which an IPF patient's crackles grow from one visit to the next.
    duration : float, default=12.0
        Length of each recording, in seconds.
    sample_rate : float, default=4000
        Rate, in hertz.
    random_state : int, RandomState or None, default=None
        Seed.

    Returns
    -------
    Bunch
        With one entry for each recording: ``data`` (unmarked Recordings), ``target``
        (1 for IPF), ``patient``, ``site`` and ``visit``; and the truth, as ``cycles``
        (the full breaths), ``onsets`` (both in seconds) and ``crackles_per_breath``.
    """
    check_number("n_patients", n_patients, integer=True)
    check_number("n_sites", n_sites, integer=True)
    check_number("n_visits", n_visits, integer=True)
    check_number("progression", progression, -1)
    check_number("duration", duration, 0.5, closed="left")
    check_number("sample_rate", sample_rate, 2000, closed="left")
    rng = check_random_state(random_state)
    rows = []
    for number in range(n_patients):
        patient, has_ipf = f"P{number + 1:03d}", number % 2
        count = _MEDIAN_COUNT[has_ipf] * rng.lognormal(0, _PATIENT_SPREAD)
        period = rng.uniform(2.2, 3.6)
        for visit, site in np.ndindex(n_visits, n_sites):
            expected = count * (1 + progression * has_ipf) ** visit
            sound, truth = _simulate_site(
                duration,
                sample_rate,
                period=period,
                expected_count=expected * rng.lognormal(0, 0.25),
                fine_share=_FINE_SHARE[has_ipf],
                rng=rng,
            )
            name = f"simulated {patient} visit {visit + 1} site {site + 1}"
            rows.append(
                {
                    "data": Recording(sound, sample_rate, name=name),
                    "target": has_ipf,
                    "patient": patient,
                    "site": site + 1,
                    "visit": visit + 1,
                    **truth,
                }
            )
    cohort = to_bunch(rows, lists=("data", "cycles", "onsets"))
    cohort.data = RecordingSet(cohort.data)
    return cohort


def _simulate_site(
    duration: float,
    rate: float,
    *,
    period: float,
    expected_count: float,
    fine_share: float,
    rng: np.random.RandomState,
) -> tuple[FloatArray, dict[str, Any]]:
    time = np.arange(round(duration * rate)) / rate
    periods = period * rng.uniform(0.9, 1.1, int(duration / period / 0.9) + 3)
    bounds = np.cumsum(periods) - periods[0] - rng.uniform(0, period)
    sound = _breath(time, bounds, rate, rng) + _heart(time, rng)

    breath = np.repeat(
        np.arange(bounds.size - 1), rng.poisson(expected_count, bounds.size - 1)
    )
    phase = _INSPIRATORY_SHARE * rng.uniform(0.25, 1.0, breath.size)
    onsets = np.sort(bounds[breath] + phase * np.diff(bounds)[breath])
    onsets = onsets[(onsets >= 0) & (onsets < duration - 0.02)]
    for onset in onsets:
        is_fine = rng.uniform() < fine_share
        width = rng.uniform(0.004, 0.006) if is_fine else rng.uniform(0.009, 0.012)
        crackle = band_limited_crackle(0.15 * width, width, rate)
        first = round(onset * rate)
        sound[first : first + crackle.size] += 7 * rng.lognormal(0, 0.3) * crackle

    full = bounds[(bounds >= 0) & (bounds <= duration)]
    cycles = np.column_stack([full[:-1], full[1:]])
    per_breath = np.histogram(onsets, full)[0].mean() if len(cycles) else np.nan
    sound *= rng.uniform(0.2, 0.9) / np.abs(sound).max()
    return sound, {
        "cycles": cycles,
        "onsets": onsets,
        "crackles_per_breath": per_breath,
    }


def _breath(
    time: FloatArray, bounds: FloatArray, rate: float, rng: np.random.RandomState
) -> FloatArray:
    """Make noise with a peak RMS of 1: a loud inspiration, then a soft expiration."""
    phase = np.interp(time, bounds, np.arange(bounds.size)) % 1
    inspiration = np.sin(np.pi * np.minimum(phase / _INSPIRATORY_SHARE, 1))
    expiration = np.sin(np.pi * np.clip((phase - _INSPIRATORY_SHARE) / 0.45, 0, 1))
    white, hiss = rng.standard_normal((2, time.size))
    noise = butterworth(white, rate, low=60, high=300, order=2)
    flow = 0.1 + 0.9 * inspiration + 0.3 * expiration
    return flow * noise / noise.std() + 0.01 * np.sqrt(rate / 4000) * hiss


def _heart(time: FloatArray, rng: np.random.RandomState) -> FloatArray:
    """Make the two sounds of each beat, as short low tones."""
    beat = 60 / rng.uniform(60, 100)
    sound = np.zeros(time.size)
    delay = rng.uniform(0, beat)
    for lag, pitch, width in [(0, 40, 0.02), (0.35 * beat, 55, 0.014)]:
        since = (time - delay - lag) % beat - beat / 2
        sound += np.exp(-0.5 * (since / width) ** 2) * np.sin(2 * np.pi * pitch * since)
    return rng.uniform(1, 4) * sound
