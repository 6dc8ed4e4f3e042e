import os
import struct
from functools import partial

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from sklearn_crackles import AdaptiveDetector, _limits, read_recording
from sklearn_crackles.io._audio import (
    MarkedPath,
    _decoders,
)

pytestmark = pytest.mark.filterwarnings("ignore:Sound in a lossy codec")

RATE = 8000
LOSSLESS = [
    ("WAV", "PCM_16"),
    ("WAV", "PCM_24"),
    ("WAV", "PCM_32"),
    ("WAV", "FLOAT"),
    ("WAV", "DOUBLE"),
    ("WAVEX", "PCM_24"),
    ("RF64", "PCM_16"),
    ("FLAC", "PCM_16"),
    ("FLAC", "PCM_24"),
    ("AIFF", "PCM_16"),
    ("AIFF", "FLOAT"),
    ("CAF", "PCM_16"),
    ("CAF", "ALAC_16"),
    ("W64", "PCM_24"),
    ("AU", "PCM_16"),
]
LOSSY = [
    ("WAV", "PCM_U8"),
    ("OGG", "VORBIS"),
    ("OGG", "OPUS"),
    ("MP3", "MPEG_LAYER_III"),
]


@pytest.fixture(scope="module")
def sound(cohort):
    x = soxr.resample(cohort.data[2].samples, 4000, RATE)
    return np.round(x / np.abs(x).max() * 16_000) / 32_768


@pytest.fixture
def save(tmp_path):
    def write(samples, kind="WAV", subtype="PCM_16", rate=RATE, name="sound.dat"):
        with (tmp_path / name).open("wb") as file:
            soundfile.write(file, samples, rate, subtype, format=kind)
        return tmp_path / name

    return write


def count(path):
    return len(AdaptiveDetector().detect([path])[0])


@pytest.mark.parametrize(("kind", "subtype"), LOSSLESS)
def test_lossless_forms_give_the_same_samples(kind, subtype, sound, save):
    recording = read_recording(save(sound, kind, subtype))
    assert recording.sample_rate == RATE
    assert_array_equal(recording.samples, sound)


@pytest.mark.parametrize(("kind", "subtype"), LOSSY)
@pytest.mark.parametrize("n_channels", [1, 2])
def test_lossy_forms_give_nearly_the_same(kind, subtype, n_channels, sound, save):
    samples = read_recording(
        save(np.tile(sound[:, None], n_channels), kind, subtype)
    ).samples
    assert np.corrcoef(samples, sound)[0, 1] > 0.95


@pytest.mark.parametrize(("kind", "subtype"), LOSSLESS + LOSSY)
@pytest.mark.parametrize("share", [0.0001, 0.01, 0.5, 0.999])
def test_a_truncated_file_is_refused(kind, subtype, share, sound, save):
    path = save(sound, kind, subtype)
    os.truncate(path, int(path.stat().st_size * share))
    if kind == "MP3" and share > 0.99:  # Only a part of the last frame is lost.
        with pytest.warns(UserWarning, match=r"sound\.dat: damaged"):
            assert len(read_recording(path)) > 0.98 * sound.size
        return
    with pytest.raises(ValueError, match=r"sound\.dat.*(truncated|empty)"):
        read_recording(path)


def test_a_cut_between_ogg_pages_or_mp3_frames_is_refused(sound, save):
    for kind, subtype, sync in [
        ("OGG", "VORBIS", b"OggS"),
        ("MP3", "MPEG_LAYER_III", b"\xff\xe3"),
    ]:
        path = save(sound, kind, subtype)
        content = path.read_bytes()
        path.write_bytes(content[: content.index(sync, len(content) // 2)])
        with pytest.raises(ValueError, match="truncated"):
            read_recording(path)


@pytest.mark.parametrize("rate", [2000, 11_025, 44_100, 192_000])
def test_rate_and_offset_barely_change_the_count(rate, sound, save):
    expected = count(save(sound))
    path = save(soxr.resample(sound, RATE, rate) + 0.3, subtype="PCM_24", rate=rate)
    assert expected > 20
    assert count(path) == pytest.approx(expected, rel=0.35 if rate < 4000 else 0.05)


@pytest.mark.parametrize(
    "name", ["no suffix", "x.raw", "x.mp3", "-é 肺, 1.WAV", os.fsdecode(b"\xe9.wav")]
)
def test_the_name_does_not_matter(name, sound, save):
    assert_array_equal(read_recording(save(sound, name=name)).samples, sound)


def wav(data, before=b"", after=b"", size=None, align=2):
    header = b"fmt " + struct.pack("<IHHIIHH", 16, 1, 1, RATE, 2 * RATE, align, 16)
    body = (
        b"WAVE"
        + header
        + before
        + b"data"
        + struct.pack("<I", len(data) if size is None else size)
        + data
        + after
    )
    return b"RIFF" + struct.pack("<I", len(body)) + body


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"before": b"odd \3\0\0\0abc\0"},
        {"before": b"odd \3\0\0\0abc"},
        {"before": b"JUNK\4\0\0\0data", "after": b"note\0\4\0\0" + b"x" * 1024},
        {"size": 0xFFFFFFFF},
        {"align": 4},
    ],
    ids=["odd", "odd without padding", "unknown", "streamed", "wrong alignment"],
)
def test_unusual_wav_chunks(options, tmp_path):
    samples = np.arange(-1000, 1000, dtype="<i2")
    (tmp_path / "a").write_bytes(wav(samples.tobytes(), **options))
    assert_array_equal(read_recording(tmp_path / "a").samples * 32_768, samples)


@pytest.mark.parametrize(
    ("size", "message"),
    [(1000, "3,000 bytes after"), (0, "4,000 bytes after"), (4044, "counts itself")],
)
def test_an_unfinished_header_is_reported_and_read_past(size, message, tmp_path):
    samples = np.arange(2000, dtype="<i2")
    (tmp_path / "a").write_bytes(wav(samples.tobytes(), size=size))
    with pytest.warns(UserWarning, match=message):
        assert_array_equal(read_recording(tmp_path / "a").samples * 32_768, samples)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("tail", [bytes(4096), b"<notes/>\n" * 99, b"TAG" + bytes(125)])
def test_padding_and_tags_are_not_sound(tail, tmp_path):
    (tmp_path / "a").write_bytes(wav(np.arange(2000, dtype="<i2").tobytes()) + tail)
    assert len(read_recording(tmp_path / "a")) == 2000


def test_flac_of_unknown_length(sound, save):
    path = save(sound, "FLAC")
    content = bytearray(path.read_bytes())
    content[22:26] = bytes(4)
    path.write_bytes(content)
    assert_array_equal(read_recording(path).samples, sound)


def test_equal_or_silent_channels_are_mono(sound, save):
    dither = np.random.default_rng(0).integers(-1, 2, sound.size) / 32_768
    for pair in [
        (sound, sound),
        (0 * sound, sound),
        (sound, dither),
        (sound, sound + dither),
    ]:
        assert_allclose(
            read_recording(save(np.column_stack(pair))).samples, sound, atol=1 / 32_768
        )


def test_different_channels_need_a_choice(sound, save):
    path = save(np.column_stack([sound, sound[::-1]]))
    with pytest.raises(ValueError, match=r"sound\.dat.*channel="):
        read_recording(path)
    assert_array_equal(read_recording(path, channel=1).samples, sound[::-1])
    with pytest.raises(ValueError, match="no channel 2"):
        read_recording(path, channel=2)
    with pytest.raises(ValueError, match="no channel 1"):
        read_recording(save(sound), channel=1)


SAME = "same sound on several channels"


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    gain=st.floats(0.02, 1.5),
    sign=st.sampled_from([-1, 1]),
    delay=st.integers(-30, 30),
    hiss=st.floats(0.02, 0.5),  # The correlation falls to 0.89.
)
def test_one_sound_on_two_channels_is_read(
    gain, sign, delay, hiss, sound, tmp_path_factory
):
    noise = np.random.default_rng(0).normal(0, hiss * sound.std(), sound.size)
    path = tmp_path_factory.getbasetemp() / "stereo.wav"
    soundfile.write(
        path, np.c_[sound, sign * gain * (np.roll(sound, delay) + noise)], RATE
    )
    with pytest.warns(UserWarning, match=SAME):
        assert_array_equal(read_recording(path).samples, sound)


def test_a_study_of_such_files_gives_one_notice(sound, save, monkeypatch):
    monkeypatch.setattr(_decoders, "BLOCK_SIZE", 30_000)
    monkeypatch.setattr(_limits, "LONG_SOUND", 5000)
    files = [
        save(np.c_[gain * sound, sound, -sound], name=f"{gain}.wav")
        for gain in (0.02, 0.5)
    ]
    with pytest.warns(UserWarning, match=SAME) as caught:
        AdaptiveDetector().detect(files)
    assert len(caught) == 1
    with pytest.warns(UserWarning, match=SAME):
        assert_array_equal(read_recording(files[0]).samples, sound)


def test_a_rumble_with_hiss_of_its_own_on_each_channel_is_one_sound(save):
    rumble = 0.5 * np.sin(100 * np.arange(5 * RATE) / RATE)[:, None]
    pair = rumble + np.random.default_rng(0).normal(0, 0.05, (5 * RATE, 2))
    with pytest.warns(UserWarning, match=SAME):
        assert_allclose(read_recording(save(pair)).samples, pair[:, 0], atol=1e-4)


@pytest.mark.parametrize("hertz", [0, 3, 50])
def test_what_two_lungs_share_does_not_make_them_one(hertz, sound, save):
    shared = 0.4 * np.cos(2 * np.pi * hertz * np.arange(sound.size) / RATE)
    with pytest.raises(ValueError, match="channels differ"):
        read_recording(save(np.c_[sound + shared, sound[::-1] + shared]))


def test_channels_that_differ_where_crackles_lie_need_a_choice(sound, save):
    muffled = np.convolve(sound, np.hanning(RATE // 250) * 500 / RATE, "same")
    for pair in [(muffled, sound), (sound, muffled)]:
        with pytest.raises(ValueError, match="channels differ"):
            read_recording(save(np.column_stack(pair)))


def test_a_channel_that_lacks_only_the_highest_crackles_needs_a_choice(save):
    time, rng = np.arange(4 * RATE) / RATE, np.random.default_rng(0)
    low_pass = partial(signal.butter, 8, fs=RATE, output="sos")
    sound = 0.1 * signal.sosfilt(low_pass(300), rng.normal(size=time.size))
    since = time % 0.5
    for pitch, height in [(850, 0.05), (1300, 0.02)]:
        sound += height * np.sin(2 * np.pi * pitch * since) * np.exp(-since / 0.005)
    muffled = signal.sosfiltfilt(low_pass(1000), sound)
    with pytest.raises(ValueError, match="channels differ"):
        read_recording(save(np.c_[muffled, sound]))


def test_a_third_channel_or_a_late_echo_still_needs_a_choice(sound, save):
    for other in (sound[::-1], np.roll(sound, RATE // 10)):
        with pytest.raises(ValueError, match="channels differ"):
            read_recording(save(np.c_[sound, -sound, other]))


def test_a_loud_flow_signal_is_never_the_sound(sound, save):
    flow = 0.8 * np.sin(2 * np.arange(sound.size) / RATE)
    with pytest.warns(UserWarning, match="channel 1 .* was read"):
        recording = read_recording(save(np.c_[flow, 3e-4 * sound], subtype="PCM_24"))
    assert_allclose(recording.samples, 3e-4 * sound, atol=2**-23)
    # A sensor's hiss, or a codec's, may be as loud in the band as the sound is.
    hiss = np.random.default_rng(0).normal(0, 1e-3, sound.size)
    for pair, form in [
        (np.c_[flow + hiss, 1e-4 * sound], ("WAV", "PCM_24")),
        (np.c_[flow, 0.01 * sound], ("OGG", "VORBIS")),
        (np.c_[flow, 0.01 * sound], ("MP3", "MPEG_LAYER_III")),
    ]:
        with pytest.raises(ValueError, match="channels differ"):
            read_recording(save(pair, *form))


@pytest.mark.parametrize("rate", [2000, 4000, 11_025, 44_100])
@pytest.mark.parametrize("size", [1, 7, 30_011])
def test_blocks_give_what_the_whole_gives(rate, size, sound, save, monkeypatch):
    x = sound[:size] + 0.25
    path = MarkedPath(str(save(np.c_[x[::-1], x], rate=rate)), 1, crackles=[0.0])
    monkeypatch.setattr(_decoders, "BLOCK_SIZE", 2000)
    monkeypatch.setattr(_limits, "LONG_SOUND", 5000)
    read = read_recording(path)
    assert_array_equal(read.samples, x)
    assert (read.sample_rate, len(read.crackles)) == (rate, 1)


def test_a_stream_of_unknown_length_stops_at_the_limit(sound, save, monkeypatch):
    path = save(sound, "FLAC")
    path.write_bytes(path.read_bytes()[:22] + bytes(4) + path.read_bytes()[26:])
    monkeypatch.setattr(_decoders, "BLOCK_SIZE", RATE)
    monkeypatch.setenv("SKLEARN_CRACKLES_MAX_DURATION", "1.5")
    with pytest.raises(ValueError, match=": 2 s is over the limit"):
        read_recording(path)


def test_limits_come_before_reading_and_can_be_raised(sound, save, monkeypatch):
    path = save(sound, rate=1)  # 20 hours
    with monkeypatch.context() as patch:
        patch.delattr(soundfile.SoundFile, "read")
        with pytest.raises(ValueError, match="SKLEARN_CRACKLES_MAX_DURATION"):
            read_recording(path)
    monkeypatch.setenv("SKLEARN_CRACKLES_MAX_DURATION", "1e5")
    assert read_recording(path).duration == sound.size
    monkeypatch.setenv("SKLEARN_CRACKLES_MAX_SAMPLES", "1000")
    with pytest.raises(ValueError, match="SKLEARN_CRACKLES_MAX_SAMPLES"):
        read_recording(path)


def test_what_is_no_sound_is_named(tmp_path, save):
    with pytest.raises(ValueError, match="no known format; convert it"):
        read_recording(save(np.zeros(99), "VOC"))
    (tmp_path / "a.wav").write_text("file,patient,label\n" * 10)
    with pytest.raises(ValueError, match=r"a\.wav: not a readable sound"):
        read_recording(tmp_path / "a.wav")
    with pytest.raises(ValueError, match=r"sound\.dat.*empty"):
        read_recording(save(np.empty(0)))
    with pytest.raises(ValueError, match=r"sound\.dat.*NaN"):
        read_recording(save(np.array([0, np.nan]), subtype="FLOAT"))
