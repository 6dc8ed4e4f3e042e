"""What phones, browsers and pipes write, whole and damaged."""

import functools
import io
import warnings
from types import SimpleNamespace

import av
import numpy as np
import pytest
import scipy.io
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from sklearn_crackles import LungSoundFilter, read_recording
from sklearn_crackles.io._audio import _decoders, _frames

LOSSY = "Sound in a lossy codec"
pytestmark = pytest.mark.filterwarnings(f"ignore:{LOSSY}")

RATE = 8000
SOUND = np.round(signal.chirp(np.arange(3 * RATE) / RATE, 150, 3, 900) * 9000) / 32_768
# FFmpeg's container and codec, and whether it writes into a pipe.
FORMS = {
    "m4a": ("ipod", "aac", False),
    "lossless m4a": ("ipod", "alac", False),
    "3gp": ("3gp", "aac", False),
    "aac": ("adts", "aac", True),
    "webm": ("webm", "libopus", False),
    "live webm": ("webm", "libopus", True),
    "mp3": ("mp3", "libmp3lame", False),
    "piped mp3": ("mp3", "libmp3lame", True),
    "mp3 in wav": ("wav", "libmp3lame", False),
    "opus": ("ogg", "libopus", False),
    "lossless piped flac": ("flac", "flac", True),
}
PCM = ["wav", "aiff", "w64", "caf", "au"]


class Pipe(io.BytesIO):
    def seekable(self):
        return False


@functools.cache
def encode(container, codec, is_piped, start=0, lose=None):
    file = Pipe() if is_piped else io.BytesIO()
    with av.open(file, "w", format=container) as output:
        track = output.add_stream(codec, rate=RATE, layout="mono")
        samples = (SOUND[None] * 32_768).astype(np.int16)
        frame = av.AudioFrame.from_ndarray(samples, layout="mono")
        frame.rate, frame.pts = RATE, round(start * RATE)
        packets = [*track.encode(frame), *track.encode(None)]
        output.mux([packet for k, packet in enumerate(packets) if k != lose])
    return file.getvalue()


def pcm(container, is_piped=False):
    codec = "pcm_s16le" if container in ("wav", "w64") else "pcm_s16be"
    return encode(container, codec, is_piped)


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    path = tmp_path_factory.mktemp("sound") / "memo.wav"

    def write(content):
        path.write_bytes(content)
        return path

    return write


def assert_is_the_sound(recording):
    """Allow for the delay and padding of a codec, which not every container records."""
    assert 3 <= recording.duration <= 3.2
    x = signal.resample_poly(recording.samples, RATE, recording.sample_rate)
    assert signal.correlate(x, SOUND).max() / (SOUND @ SOUND) == pytest.approx(1, 0.1)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_read_whatever_its_name(form, save, recwarn):
    recording = read_recording(save(encode(*FORMS[form])))
    assert len(recwarn) == ("lossless" not in form)
    assert_is_the_sound(recording)
    if "lossless" in form:
        assert_array_equal(recording.samples, SOUND)


@pytest.mark.filterwarnings("ignore:.*header is unfinished")
@pytest.mark.parametrize("container", PCM)
def test_a_pipe_is_read_whole(container, save):
    assert_array_equal(read_recording(save(pcm(container, True))).samples, SOUND)


def test_amr(save):
    frames = (b"\x3c" + bytes(31)) * 50
    assert read_recording(save(b"#!AMR\n" + frames)).duration == 1
    with pytest.warns(UserWarning, match="damaged"):
        assert read_recording(save(b"#!AMR\n" + frames[:-9])).duration == 0.98
    with pytest.raises(ValueError, match="joined"):
        read_recording(save((b"#!AMR\n" + frames) * 2))


@pytest.mark.filterwarnings("error:.*damaged")
@pytest.mark.parametrize("start", [0.01, 0.5, 60])
@pytest.mark.parametrize(
    ("container", "codec"),
    [
        ("ipod", "alac"),
        ("mov", "pcm_s16le"),
        ("mp4", "flac"),
        ("matroska", "flac"),
        ("ogg", "flac"),
    ],
)
def test_sound_that_starts_late_is_whole(container, codec, start, save):
    content = encode(container, codec, False, start)
    assert_array_equal(read_recording(save(content)).samples, SOUND)


def test_eight_channels(tmp_path):
    """PyAV before 18.1.1 crashes on them."""
    samples = (np.outer(SOUND, np.arange(8) == 2) * 32_768).astype(np.int16)
    with av.open(tmp_path / "a.m4a", "w") as output:
        track = output.add_stream("aac", rate=RATE, layout="7.1")
        frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), layout="7.1")
        frame.rate, frame.pts = RATE, 0
        output.mux([*track.encode(frame), *track.encode(None)])
    assert_is_the_sound(read_recording(tmp_path / "a.m4a", channel=2))


def read_quietly(path):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*(damaged|skipped)")
        return read_recording(path).samples


def assert_has_no_click(samples, whole):
    """The sound is a tone, so a splice would bend far more sharply than it does."""
    assert np.abs(np.diff(samples, 4)).max() < 1.5 * np.abs(np.diff(whole, 4)).max()


@pytest.mark.parametrize("size", [30, 700, 1500])
def test_a_scrap_after_an_mp3_is_left_out(size, save):
    content = encode(*FORMS["mp3"])
    whole = read_quietly(save(content))
    with pytest.warns(
        UserWarning, match=f"{size:,} bytes after the sound were skipped"
    ):
        recording = read_recording(save(content + content[1001 : 1001 + size]))
    # FFmpeg may no longer trust the index on how much of the last frame is padding.
    assert whole.size <= len(recording) < whole.size + 576
    assert_array_equal(recording.samples[:23_000], whole[:23_000])


@pytest.mark.parametrize("form", ["piped mp3", "aac"])
@pytest.mark.parametrize("kept", [slice(601, None), slice(-31)], ids=["start", "end"])
def test_a_stream_may_start_or_end_within_a_frame(form, kept, save):
    with pytest.warns(UserWarning, match="damaged"):
        recording = read_recording(save(encode(*FORMS[form])[kept]))
    assert 2.4 < recording.duration < 3.3


@pytest.mark.parametrize("block_size", [4000, 2**20])
@pytest.mark.parametrize(
    "form", ["mp3", "mp3 in wav", "m4a", "lossless m4a", "lossless piped flac"]
)
def test_bad_frames_become_silence_and_move_nothing(
    form, block_size, save, monkeypatch
):
    monkeypatch.setattr(_decoders, "BLOCK_SIZE", block_size)
    content = bytearray(encode(*FORMS[form]))
    whole = read_quietly(save(content))
    with av.open(io.BytesIO(content)) as container:
        places = [packet.pos for packet in container.demux() if packet.size]
    at = places[len(places) // 2]
    content[at - 20 : at + 20] = b"\xee" * 40
    with pytest.warns(
        UserWarning, match=r"memo\.wav: damaged or paused at [01]\.\d+ s"
    ):
        recording = read_recording(save(content))
    assert recording.artefacts is None  # Which leaves them to ArtefactDetector.
    samples = recording.samples
    assert samples.size == pytest.approx(whole.size, abs=0.04 * RATE)
    assert np.convolve(samples == 0, np.ones(RATE // 10)).max() == RATE // 10
    for part in (slice(RATE // 2), slice(int(2.6 * RATE), int(2.9 * RATE))):
        assert_allclose(samples[part], whole[part], atol=0.01)
    assert_has_no_click(samples[800:23_000], whole[800:23_000])


@pytest.mark.parametrize("form", ["webm", "live webm"])
def test_one_lost_packet_shows_on_a_steady_clock(form, save):
    whole = read_quietly(save(encode(*FORMS[form])))
    with pytest.warns(UserWarning, match=r"damaged or paused at 1\.3"):
        samples = read_recording(save(encode(*FORMS[form], lose=70))).samples
    assert samples.size == pytest.approx(whole.size, abs=48)
    assert_has_no_click(samples[4800:-4800], whole[4800:-4800])


@pytest.mark.parametrize(
    "form", [FORMS["aac"], FORMS["piped mp3"], (*FORMS["m4a"], 0.5)], ids=str
)
def test_the_sound_fades_in_after_a_codecs_padding(form, save):
    samples = read_quietly(save(encode(*form)))
    onset = np.flatnonzero(samples)[0]
    assert 900 < onset < 1200
    assert np.abs(samples[: onset + RATE // 1000]).max() < 0.05 * SOUND.max()


@pytest.mark.parametrize(("pause", "duration"), [(5, 8), (600, 3)])
def test_only_a_short_pause_keeps_its_length(pause, duration, tmp_path):
    with av.open(tmp_path / "a.mka", "w", format="matroska") as output:
        track = output.add_stream("pcm_s16le", rate=RATE, layout="mono")
        for k, part in enumerate((SOUND * 32_768).astype(np.int16).reshape(30, 1, -1)):
            frame = av.AudioFrame.from_ndarray(part, layout="mono")
            frame.rate, frame.pts = RATE, k * part.size + (k >= 15) * pause * RATE
            output.mux(track.encode(frame))
    with pytest.warns(UserWarning, match=r"paused at 1\.50 s"):
        recording = read_recording(tmp_path / "a.mka")
    assert recording.duration == duration
    assert_array_equal(recording.samples[-RATE:], SOUND[-RATE:])
    assert_has_no_click(recording.samples, SOUND)


def test_a_jittering_clock_is_no_damage():
    clock = _frames._Clock()
    times = 0.02 * np.arange(5000) + np.random.default_rng(0).uniform(0, 0.03, 5000)
    frames = [SimpleNamespace(time=t, samples=160, sample_rate=RATE) for t in times]
    assert {clock.jump_to(frame) for frame in frames} == {None}


@pytest.mark.parametrize("subtype", ["VORBIS", "OPUS"])
@pytest.mark.parametrize("fault", ["changed", "lost bytes", "lost page"])
def test_a_bad_ogg_page_becomes_silence(subtype, fault, save):
    file = io.BytesIO()
    noise = np.random.default_rng(0).normal(0, 0.1, 10 * RATE)
    soundfile.write(file, noise, RATE, subtype, format="OGG")
    content = bytearray(file.getvalue())
    read_quietly(save(content))
    at = content.index(b"OggS", len(content) // 2)
    if fault == "changed":
        content[at + 400] ^= 1
    elif fault == "lost bytes":
        del content[at + 400 : at + 500]
    else:
        del content[at : content.index(b"OggS", at + 1)]
    with pytest.warns(UserWarning, match="damaged or paused at [456]"):
        assert read_recording(save(content)).duration == pytest.approx(10, abs=0.1)


def test_a_file_that_is_mostly_damage_is_refused(save):
    content = bytearray(encode(*FORMS["mp3"]))
    content[800:-300] = bytes(len(content) - 1100)
    with pytest.raises(ValueError, match="s are lost"):
        read_recording(save(content))


@pytest.mark.filterwarnings("error:.*(damaged|skipped)")
def test_tags_around_an_mp3_are_passed_over(save):
    content = encode(*FORMS["mp3"])
    for tail in (b"TAG" + bytes(125), bytes(3000), b"LYRICSBEGIN" + b"la " * 99):
        assert_is_the_sound(read_recording(save(content + tail)))


def test_opus_with_no_end_flag_is_read_with_a_warning(save):
    content = encode(*FORMS["opus"])
    with pytest.warns(UserWarning, match="no end flag"):
        recording = read_recording(save(content[: content.rindex(b"OggS")]))
    assert recording.duration > 1.9


def test_a_lossy_codec_gives_one_warning_for_many_files(save):
    with pytest.warns(UserWarning, match=LOSSY) as caught:
        LungSoundFilter().transform([save(encode(*FORMS["m4a"]))] * 3)
    assert len(caught) == 1


@pytest.mark.parametrize("form", sorted(FORMS.keys() - {"aac"}) + PCM)
def test_joined_files_are_refused(form, save):
    """Bare AAC frames are left out: joined, they are one valid stream."""
    content = pcm(form) if form in PCM else encode(*FORMS[form])
    with pytest.raises(ValueError, match="joined"):
        read_recording(save(content * 2))


@pytest.mark.parametrize(
    "text",
    [
        "ffconcat version 1.0\nfile other.wav\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\nother.wav\n#EXT-X-ENDLIST\n",
    ],
)
@pytest.mark.parametrize("start", [b"", b"ID3\4\0\0\0\0\0\0"])
def test_a_playlist_is_not_followed(start, text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("other.wav", SOUND, RATE)
    (tmp_path / "list.m3u8").write_bytes(start + text.encode())
    with pytest.raises(ValueError, match="not a readable sound"):
        read_recording("list.m3u8")


def test_files_of_signals_are_refused_by_name(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"x": SOUND})
    (tmp_path / "a.edf").write_bytes(b"0".ljust(256) + bytes(99))
    (tmp_path / "a.hea").write_text("a 1 4000 99\n")
    (tmp_path / "a.dat").write_bytes(b"\xff\xf1" * 99)
    for suffix, kind in [("mat", "MATLAB"), ("edf", "EDF"), ("dat", "WFDB")]:
        with pytest.raises(ValueError, match=rf"{kind}.*Recording\(samples"):
            read_recording(tmp_path / f"a.{suffix}")


SEEDED = settings(max_examples=200, derandomize=True, deadline=None, database=None)
STATE_THEIR_LENGTH = [form for form in FORMS if not FORMS[form][2]]


@SEEDED
@given(st.sampled_from(STATE_THEIR_LENGTH + PCM), st.floats(0, 1), st.integers(0, 4000))
def test_a_cut_file_gives_the_truth_or_says_so(save, outcome, form, share, resume):
    """The end is lost, or else a stretch in the middle."""
    content = pcm(form) if form in PCM else encode(*FORMS[form])
    cut = int(share * len(content))
    rest = content[cut + resume :] if resume > 1000 else b""
    path = save(content[:cut] + rest)
    if (recording := outcome(read_recording, path, ignore=LOSSY)) is not None:
        assert_is_the_sound(recording)


@SEEDED
@given(
    st.sampled_from(PCM),
    st.integers(0, 60_000) | st.sampled_from([0, 0x7FFFEFFF, 0x7FFFFFFF, 0xFFFFFFFF]),
)
def test_a_wrong_size_gives_the_truth_or_says_so(save, outcome, container, size):
    content = bytearray(pcm(container))
    name = b"SSND" if container == "aiff" else b"data"
    after = {"w64": 16, "caf": 8}.get(container, 4)
    field = 8 if container == "au" else content.index(name) + after
    order = "little" if container in ("wav", "w64") else "big"
    content[field : field + 4] = size.to_bytes(4, order)
    if (recording := outcome(read_recording, save(content))) is not None:
        # A few bytes after the declared sound are taken for padding.
        assert len(recording) > SOUND.size - 256
        assert_array_equal(recording.samples, SOUND[: len(recording)])
