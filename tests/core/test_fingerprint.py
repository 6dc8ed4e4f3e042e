import numpy as np
import pytest
import soundfile
import soxr

from sklearn_crackles import Recording
from sklearn_crackles._core import Batch, _fingerprint
from sklearn_crackles._core._fingerprint import are_known
from sklearn_crackles.datasets import load_kauh

COPIES = {
    "louder, inverted and rounded": lambda x: Recording(np.round(-3000 * x), 4000),
    "resampled": lambda x: Recording(soxr.resample(x, 4000, 11_025), 11_025),
    "cut": lambda x: Recording(x[4321:20_000], 4000),
}


def remember(items):
    return _fingerprint.remember(Batch(list(items)))


@pytest.mark.parametrize("copy", COPIES)
def test_a_copy_is_known_and_another_sound_is_not(copy, cohort):
    copies = remember(COPIES[copy](sound.samples) for sound in cohort.data[:12])
    assert are_known(copies, remember(cohort.data[:6])) == [True] * 6 + [False] * 6


def test_silence_and_scraps_match_nothing():
    empty = remember([Recording(np.zeros(40_000), 4000), Recording([0.5], 44_100)])
    assert are_known(empty, empty) == are_known(empty, []) == [False, False]


def test_a_file_is_judged_by_what_it_holds_now(cohort, tmp_path):
    path, known = tmp_path / "one.flac", remember(cohort.data[:1])
    for sound, expected in zip(cohort.data[:2], [True, False], strict=True):
        soundfile.write(path, sound.samples / 4, 4000)
        assert are_known(remember([path]), known) == [expected]
    path.write_bytes(b"no sound")
    assert remember([path]) == []


def test_kauh_repeats_only_where_its_files_do(data_folder):
    kauh = load_kauh(data_folder / "kauh", include_duplicates=True)
    sounds = remember(kauh.data)
    repeats = [are_known([own], sounds[:k])[0] for k, own in enumerate(sounds)]
    assert kauh.patient[repeats].tolist() == [101]
