import numpy as np
import pytest
from numpy.testing import assert_allclose

import sklearn_crackles as skc
from sklearn_crackles.datasets import CRACKLE_CASES, make_crackle_signals
from sklearn_crackles.plotting import CrackleDisplay


def clean(case, n_signals=1):
    return make_crackle_signals(n_signals, case=case, snr=40, random_state=0).data


@pytest.mark.parametrize("case", ["ats_fine", "hoevers_fine", "ats_coarse"])
def test_a_crackle_starts_at_zero_and_shows_its_true_widths(case):
    ax = CrackleDisplay.from_estimator(skc.HEEDetector(), clean(case)[0], index=3).ax_
    two_cycles, idw = (patch.get_width() / 1000 for patch in ax.patches)
    assert_allclose([idw, two_cycles], CRACKLE_CASES[case], rtol=0.1)
    time, sound = ax.lines[0].get_data()
    assert np.abs(sound[time < -0.2]).max() < 0.15 * np.abs(sound).max()


def test_the_widths_are_drawn_on_the_sound_that_they_were_measured_in():
    model = skc.make_ipf_pipeline("hee", artefacts=False)
    ax = CrackleDisplay.from_estimator(model, clean("ats_coarse")[0], index=3).ax_
    time, sound = ax.lines[0].get_data()
    crossings = time[np.flatnonzero(np.diff(sound > 0))]
    assert np.abs(crossings - ax.patches[1].get_width()).min() < 0.05


@pytest.mark.parametrize("case", CRACKLE_CASES)
def test_the_filters_smoothing_widens_the_idw_by_a_fifth_of_a_millisecond(case):
    def error_in_ms(step):
        found = skc.HEEDetector().detect(step.transform(clean(case, 3)))
        widths = np.hstack([[one.idw, one.two_cycle_duration] for one in found])
        return 1000 * (np.median(widths, axis=1) - CRACKLE_CASES[case])

    smoothed = error_in_ms(skc.LungSoundFilter())
    unsmoothed = error_in_ms(skc.LungSoundFilter(smoothing_window=None))
    assert abs(unsmoothed[0]) < 0.04
    assert 0.1 < smoothed[0] < 0.25
    assert 0.1 < smoothed[1] - unsmoothed[1] < 0.3


@pytest.mark.parametrize(
    ("last_width", "label"), [(1.2, "2CD 4.2 ms"), (3, "2CD 4.3 ms (capped)")]
)
def test_a_2cd_that_ends_off_a_zero_crossing_says_so(last_width, label):
    """Half sines of 1 ms, but the fourth, which may count as 1.3 ms at most."""
    deflections = [
        height * np.sin(np.linspace(0, np.pi, round(40 * width), endpoint=False))
        for height, width in [(0.7, 1), (-1, 1), (0.5, 1), (-0.2, last_width), (0.1, 3)]
    ]
    samples = np.pad(np.concatenate(deflections), 4000)
    # As a separated part it is neither measured nor drawn through a filter.
    part = skc.Recording(samples, 40_000, source=skc.Recording(samples, 40_000))
    ax = CrackleDisplay.from_estimator(skc.HEEDetector(cutoff=None), part).ax_
    assert ax.patches[0].get_label() == label


def test_a_crackle_without_widths_is_drawn_bare():
    display = CrackleDisplay(clean("ats_fine")[0], skc.CrackleEvents([0.1], [0.11]))
    assert not display.plot().ax_.patches
    assert display.ax_.get_title() == "Crackle at 0.100 s"


def test_no_crackle_is_an_error():
    silence = skc.Recording(np.zeros(3), 4000)
    with pytest.raises(ValueError, match="has 0 crackles"):
        CrackleDisplay.from_estimator(skc.HEEDetector(), silence)
