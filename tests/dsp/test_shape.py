import numpy as np
import pytest

from sklearn_crackles.datasets import CRACKLE_CASES, make_crackle_signals
from sklearn_crackles.dsp._shape import measure_shapes


@pytest.mark.parametrize("case", CRACKLE_CASES)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("rate", "error"), [(44_100, 6e-5), (8000, 2e-4), (4000, 4e-4)]
)
def test_shapes_match_the_crackle_model(case, sign, rate, error):
    idw, duration = CRACKLE_CASES[case]
    truth = make_crackle_signals(1, case=case, sample_rate=rate, random_state=0)
    shapes = measure_shapes(
        sign * truth.crackles[0], rate, truth.onsets[0], truth.offsets[0]
    )
    # The model's second zero crossing is where t ** alpha = 1 / 2.
    ldw = duration * np.sqrt(idw / duration) - idw
    assert shapes.start == pytest.approx(truth.onsets[0], abs=error)
    assert shapes.idw == pytest.approx(idw, abs=error)
    assert shapes.ldw == pytest.approx(ldw, abs=error)
    assert shapes.two_cycle_duration == pytest.approx(duration, abs=2 * error)


def test_a_long_sound_is_measured_in_pieces_without_a_seam():
    truth = make_crackle_signals(1, n_samples=4000, sample_rate=4000, random_state=0)
    sound, onset, offset = truth.data[0].samples, truth.onsets[0], truth.offsets[0]
    alone = np.array(measure_shapes(sound, 4000, onset, offset))
    late = np.pad(sound, (int(59.5 * 4000), 0))
    across = np.array(measure_shapes(late, 4000, onset + 59.5, offset + 59.5))
    across[0] -= 59.5
    assert across == pytest.approx(alone, abs=1e-9)
