"""Simulated patients."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import Bunch, check_random_state

from .._typing import FloatArray
from .._validation import check_number, check_option
from ..dsp._filters import butterworth
from ..recording import Recording, RecordingSet
from ._crackles import band_limited_crackle
from ._public import to_bunch

# Median crackles per breath without and with fibrosis, and the spread of their
# logarithm between patients. These give a true AUC of about 0.9.
_MEDIAN_COUNT = (3.5, 10.0)
_PATIENT_SPREAD = 0.55
_FINE_SHARE = (0.4, 0.9)
_INSPIRATORY_SHARE = 0.42

# For groups that differ in profile: their common count, then for each group the middle
# of its crackles within inspiration and their 2CD in seconds, each with its spread
# between patients. Alone, either gives a true AUC of 0.91.
_EQUAL_COUNT = 8.0
_POSITION, _POSITION_SPREAD = (0.42, 0.66), 0.125
_WIDTH, _WIDTH_SPREAD = (0.0085, 0.0056), 0.22


@dataclass
class _CountLungs:
    """Lungs whose crackles are late, and each plainly fine or plainly coarse."""

    fine_share: float

    def positions(self, size: int, rng: np.random.RandomState) -> FloatArray:
        return rng.uniform(0.25, 1.0, size)

    def next_width(self, rng: np.random.RandomState) -> float:
        is_fine = rng.uniform() < self.fine_share
        return rng.uniform(0.004, 0.006) if is_fine else rng.uniform(0.009, 0.012)


@dataclass
class _ProfileLungs:
    """Lungs whose crackles scatter around a timing and a width of their own."""

    position: float
    width: float

    def positions(self, size: int, rng: np.random.RandomState) -> FloatArray:
        return rng.beta(8 * self.position, 8 * (1 - self.position), size)

    def next_width(self, rng: np.random.RandomState) -> float:
        return float(np.clip(self.width * rng.lognormal(0, 0.15), 0.003, 0.016))


def make_ipf_cohort(
    n_patients: int = 40,
    *,
    differ_in: str = "count",
    n_sites: int = 3,
    n_visits: int = 1,
    progression: float = 0.1,
    duration: float = 12.0,
    sample_rate: float = 4000,
    random_state: Any = None,
) -> Bunch:
    """Simulate patients with and without IPF, recorded at several chest sites.

    Each recording has breathing, heart sounds and inspiratory crackles. The groups
    differ, but overlap. The data show that a pipeline works; they say nothing about
    how well it does on people.

    Parameters
    ----------
    n_patients : int, default=40
        Number of patients; every second one has IPF.
    differ_in : {"count", "profile"}, default="count"
        With ``"count"``, the patients with IPF have more and finer crackles, and in
        both groups the crackles come late in inspiration. With ``"profile"``, both
        groups have about as many crackles, but those of IPF are later and finer.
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
        (the full breaths), their ``inspiration_ends``, the crackles' ``onsets`` and
        ``two_cycle_durations`` (all in seconds) and ``crackles_per_breath``.
    """
    check_number("n_patients", n_patients, integer=True)
    check_option("differ_in", differ_in, ("count", "profile"))
    check_number("n_sites", n_sites, integer=True)
    check_number("n_visits", n_visits, integer=True)
    check_number("progression", progression, -1)
    check_number("duration", duration, 0.5, closed="left")
    check_number("sample_rate", sample_rate, 2000, closed="left")
    rng = check_random_state(random_state)
    rows = []
    for number in range(n_patients):
        patient, has_ipf = f"P{number + 1:03d}", number % 2
        median, lungs = _draw_lungs(differ_in, has_ipf, rng)
        # With "profile", a patient with IPF keeps the count of the patient before.
        if differ_in == "count" or not has_ipf:
            count = median * rng.lognormal(0, _PATIENT_SPREAD)
        period = rng.uniform(2.2, 3.6)
        for visit, site in np.ndindex(n_visits, n_sites):
            expected = count * (1 + progression * has_ipf) ** visit
            sound, truth = _simulate_site(
                duration,
                sample_rate,
                period=period,
                expected_count=expected * rng.lognormal(0, 0.25),
                lungs=lungs,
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
    ragged = ("data", "cycles", "inspiration_ends", "onsets", "two_cycle_durations")
    cohort = to_bunch(rows, lists=ragged)
    cohort.data = RecordingSet(cohort.data)
    return cohort


def _draw_lungs(
    differ_in: str, has_ipf: int, rng: np.random.RandomState
) -> tuple[float, _CountLungs | _ProfileLungs]:
    """Return the median count of a patient's group, and the patient's lungs."""
    if differ_in == "count":
        return _MEDIAN_COUNT[has_ipf], _CountLungs(_FINE_SHARE[has_ipf])
    position = np.clip(rng.normal(_POSITION[has_ipf], _POSITION_SPREAD), 0.1, 0.9)
    width = _WIDTH[has_ipf] * rng.lognormal(0, _WIDTH_SPREAD)
    return _EQUAL_COUNT, _ProfileLungs(position, width)


def _simulate_site(
    duration: float,
    rate: float,
    *,
    period: float,
    expected_count: float,
    lungs: _CountLungs | _ProfileLungs,
    rng: np.random.RandomState,
) -> tuple[FloatArray, dict[str, Any]]:
    time = np.arange(round(duration * rate)) / rate
    periods = period * rng.uniform(0.9, 1.1, int(duration / period / 0.9) + 3)
    bounds = np.cumsum(periods) - periods[0] - rng.uniform(0, period)
    sound = _breath(time, bounds, rate, rng) + _heart(time, rng)

    breath = np.repeat(
        np.arange(bounds.size - 1), rng.poisson(expected_count, bounds.size - 1)
    )
    phase = _INSPIRATORY_SHARE * lungs.positions(breath.size, rng)
    onsets = np.sort(bounds[breath] + phase * np.diff(bounds)[breath])
    onsets = onsets[(onsets >= 0) & (onsets < duration - 0.02)]
    widths = np.empty(onsets.size)
    for k, onset in enumerate(onsets):
        widths[k] = width = lungs.next_width(rng)
        crackle = band_limited_crackle(0.15 * width, width, rate)
        first = round(onset * rate)
        sound[first : first + crackle.size] += 7 * rng.lognormal(0, 0.3) * crackle

    full = bounds[(bounds >= 0) & (bounds <= duration)]
    cycles = np.column_stack([full[:-1], full[1:]])
    per_breath = np.histogram(onsets, full)[0].mean() if len(cycles) else np.nan
    sound *= rng.uniform(0.2, 0.9) / np.abs(sound).max()
    return sound, {
        "cycles": cycles,
        "inspiration_ends": full[:-1] + _INSPIRATORY_SHARE * np.diff(full),
        "onsets": onsets,
        "two_cycle_durations": widths,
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
