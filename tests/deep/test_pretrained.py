"""PretrainedFeatures on tiny random networks; test_real_weights has trained ones."""

import json
import pickle
import shutil
import sys
from dataclasses import replace
from operator import attrgetter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler

from sklearn_crackles import (
    FeatureExtractor,
    PatientAverage,
    Recording,
    nested_cross_validate,
)
from sklearn_crackles.deep import PretrainedFeatures
from tests.deep.tiny_models import KINDS, save_model
from tests.test_examples import run

torch = pytest.importorskip("torch", reason="needs the extra deep")
transformers = pytest.importorskip("transformers", reason="needs the extra deep")

from sklearn_crackles.deep._encoders import Encoder  # noqa: E402


def breathing(seconds=3.0, seed=0):
    """Low-passed noise that swells and fades, at 4 kHz."""
    time = np.arange(round(4000 * seconds)) / 4000
    noise = np.random.default_rng(seed).normal(size=time.size)
    sound = signal.lfilter([1], [1, -0.9], noise) * (1.2 + np.sin(2 * np.pi * time))
    return Recording(sound, 4000)


WHISPER = "openai/whisper-tiny"
X = [breathing(seed=0), breathing(1.5, seed=1)]


def distance(first, second):
    return np.linalg.norm(first - second)


def edit_config(folder, **settings):
    path = folder / "config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | settings))


@pytest.fixture
def folder(tiny_models, tmp_path):
    return shutil.copytree(tiny_models["whisper"], tmp_path / "model")


@pytest.fixture
def embedded(monkeypatch):
    """The length of each sound that a network is run on."""
    lengths, describe = [], Encoder.describe
    monkeypatch.setattr(
        Encoder, "describe", lambda self, x: lengths.append(x.size) or describe(self, x)
    )
    return lengths


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        *((kind, {}) for kind in KINDS),
        ("whisper", {"num_mel_bins": 128}),
        ("resnet", {"num_channels": 1, "layer_type": "basic"}),
        ("dinov2", {"use_swiglu_ffn": True, "patch_size": 7}),
    ],
)
def test_the_cut_network_equals_the_whole_one(kind, settings, tmp_path):
    whole = save_model(tmp_path, kind, **settings).base_model
    encoder = PretrainedFeatures(tmp_path, layers=[2, 1])._encoders()[0]
    n_bands = len(encoder.spectrogram.filters)
    decibels = 10 * torch.randn(n_bands, 200 if kind == "whisper" else 112)
    if kind == "whisper":
        whole, shown = (
            whole.encoder,
            torch.full((1, whole.config.num_mel_bins, 200), -0.625),
        )
        shown[0, :n_bands] = decibels / 27
    else:
        shown = decibels.flip(0).repeat(1, whole.config.num_channels, 1, 1) / 10
    options = {"interpolate_pos_encoding": True} if kind == "vit" else {}
    with torch.no_grad():
        states = whole(shown, output_hidden_states=True, **options).hidden_states
    outputs = encoder.outputs(decibels.numpy())
    for output, state in zip(outputs, states[1:3], strict=True):
        if kind == "resnet":
            expected = state[0].mean(1)
        elif kind == "whisper":
            expected = state[0].T
        else:
            n_columns = 112 // whole.config.patch_size
            expected = state[0, 1:].reshape(-1, n_columns, 8).mean(0).T
        assert_allclose(output, expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("hertz", [150, 400, 1500])
def test_a_tone_lies_in_the_band_where_whisper_expects_it(hertz, tiny_models):
    spectrogram = PretrainedFeatures(tiny_models["whisper"])._encoders()[0].spectrogram
    tone = np.sin(2 * np.pi * hertz * np.arange(16_000) / 16_000)
    theirs = transformers.WhisperFeatureExtractor()(tone, sampling_rate=16_000)
    (ours,) = spectrogram.pieces(tone[::4], 400)
    assert ours.shape[1] == 98  # whole frames of 25 ms, every 10 ms
    assert ours[:, 50].argmax() == theirs.input_features[0][:, 50].argmax()


@pytest.mark.parametrize("kind", KINDS)
def test_columns_are_the_statistics_that_they_are_named_for(kind, tiny_models):
    step = PretrainedFeatures(tiny_models[kind], layers=(1, 3))
    sound, encoder = breathing(9), step._encoders()[0]
    row = step.set_output(transform="pandas").transform([sound]).iloc[0]
    pieces = encoder.spectrogram.pieces(sound.samples, encoder._most_frames())
    outputs = [encoder.outputs(piece) for piece in pieces]
    assert len(outputs) > 2
    for layer, parts in zip((1, 3), zip(*outputs, strict=True), strict=True):
        for name, statistic in [("mean", np.mean), ("std", np.std)]:
            found = row.filter(like=f"layer{layer}_{name}")
            assert_allclose(found, statistic(np.hstack(parts), axis=1), atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*the values of silence")
@given(
    kind=st.sampled_from(KINDS),
    size=st.integers(1, 200) | st.integers(1, 20_000),
    rate=st.sampled_from([500, 4000, 11_025, 96_000]),
    gain=st.sampled_from([1e-30, 1e-3, 1e30]),
)
def test_any_length_rate_and_gain(kind, size, rate, gain, tiny_models):
    sound = np.random.default_rng(size).normal(size=size)
    rows = PretrainedFeatures(tiny_models[kind]).transform(
        [Recording(sound, rate), Recording(gain * sound, rate)]
    )
    assert np.isfinite(rows).all()
    assert_allclose(*rows, atol=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_the_rate_and_sound_above_the_band_do_not_matter(kind, tiny_models):
    sound = breathing()
    fast = signal.resample(sound.samples, 3 * 44_100)
    fast += 10 * np.sin(2 * np.pi * 5000 * np.arange(fast.size) / 44_100)
    plain, same, other = PretrainedFeatures(tiny_models[kind]).transform(
        [sound, Recording(fast, 44_100), breathing(seed=1)]
    )
    assert distance(plain, same) < 0.1 * distance(plain, other)


def test_a_network_never_sees_more_than_four_seconds(tiny_models, monkeypatch):
    step = PretrainedFeatures(tiny_models["resnet"])
    short = step.transform([breathing(8)])
    n_frames, outputs = [], Encoder.outputs
    monkeypatch.setattr(
        Encoder,
        "outputs",
        lambda self, piece: n_frames.append(piece.shape[1]) or outputs(self, piece),
    )
    long = step.transform([breathing(160)])
    assert 0.008 * max(n_frames) <= 4
    assert 0.008 * sum(n_frames) == pytest.approx(160, abs=0.03)
    assert distance(long, short) < 0.05 * np.linalg.norm(short)


def test_artefacts_and_digital_silence_are_left_out(tiny_models):
    sound = breathing(6).samples
    knock = 100 * np.random.default_rng(1).normal(size=4000)

    def with_gap(filling, **marks):
        return Recording(np.insert(sound, 12_000, filling), 4000, **marks)

    plain, silent, marked, louder, unmarked = PretrainedFeatures(
        tiny_models["whisper"]
    ).transform(
        [
            Recording(sound, 4000),
            with_gap(np.zeros(20_000)),
            with_gap(knock, artefacts=[[3, 4]]),
            with_gap(10 * knock, artefacts=[[3, 4]]),
            with_gap(knock),
        ]
    )
    assert_array_equal(marked, louder)
    for row in (silent, marked):
        assert distance(plain, row) < 0.05 * distance(plain, unmarked)


@pytest.mark.parametrize(
    "sound", [Recording(np.zeros(8000), 4000), replace(X[0], artefacts=[[0, 3]])]
)
def test_nothing_to_describe_is_named(sound, tiny_models):
    with pytest.warns(UserWarning, match=r"X\[1\].*only silence or artefacts"):
        PretrainedFeatures(tiny_models["whisper"]).transform([X[0], sound])


def test_a_search_over_patients_embeds_each_recording_once(hub, embedded, tmp_path):
    rng = np.random.default_rng(0)
    sounds = [breathing(1, seed).samples.copy() for seed in range(24)]
    for sound in sounds[12:]:
        sound[rng.integers(4000, size=20)] += 60
    patients = [
        [Recording(x, 4000) for x in sounds[k : k + 2]] for k in range(0, 24, 2)
    ]
    union = make_union(PretrainedFeatures(), FeatureExtractor("entropy"))
    model = make_pipeline(PatientAverage(union), StandardScaler(), LogisticRegression())
    y = np.arange(12) >= 6
    result = nested_cross_validate(
        model, patients, y, param_grid={"C": [0.1, 1]}, cv=3, n_repeats=1, inner_cv=2
    )
    assert result.auc > 0.9
    stored = pickle.dumps(model.fit(patients, y))
    assert len(embedded) == 24 * 2  # The default has two models.
    expected = model.decision_function(patients)

    # PatientAverage never fits the step, and yet its revision is stored.
    save_model(tmp_path, seed=1)
    hub.publish("1" * 40, tmp_path)
    hub.restart()
    assert_array_equal(pickle.loads(stored).decision_function(patients), expected)


def test_a_pickle_holds_the_revision_and_no_weights(hub, tmp_path):
    step = PretrainedFeatures(WHISPER, memory=tmp_path / "cache")
    before, stored = step.fit_transform(X), pickle.dumps(step)
    assert step.revision_ == "0" * 40
    assert len(stored) < 1000

    save_model(tmp_path / "newer", seed=1)
    hub.publish("1" * 40, tmp_path / "newer")
    hub.restart()
    step = pickle.loads(stored)
    assert_array_equal(step.set_params(memory=None).transform(X), before)
    after = step.set_params(memory=tmp_path / "cache").fit_transform(X)
    assert step.revision_ == "1" * 40
    assert not np.allclose(after, before)
    assert_array_equal(step.set_params(revision="0" * 40).transform(X), before)


def test_several_models_give_their_columns_side_by_side(tiny_models):
    folders = list(tiny_models.values())
    step = PretrainedFeatures(folders).set_output(transform="pandas")
    table = step.fit_transform(X)
    assert table.columns.is_unique
    for k, folder in enumerate(folders):
        alone = PretrainedFeatures(folder).fit(X)
        assert_array_equal(table.filter(like=f"model{k}_"), alone.transform(X))
        assert step.revision_[k] == alone.revision_
    with pytest.raises(ValueError, match="revision must be None, or a str for each"):
        step.set_params(revision="main").fit(X)


def test_nothing_is_fetched_to_pickle_an_unused_step(hub):
    assert not hasattr(pickle.loads(pickle.dumps(PretrainedFeatures())), "revision_")
    assert not hub.asked


@pytest.mark.parametrize("memory", [None, "cache"])
def test_a_folder_is_known_by_its_contents(memory, folder, tmp_path, embedded):
    step = PretrainedFeatures(folder, memory=memory and tmp_path / memory)
    average = PatientAverage(PretrainedFeatures(folder))
    before, pooled = step.fit_transform(X), average.fit_transform([X])
    embedded.clear()
    copy = shutil.copytree(folder, tmp_path / "copy")
    moved = PretrainedFeatures(str(copy), revision=step.revision_, memory=step.memory)
    assert_array_equal(moved.transform(X), before)
    assert not embedded

    stored = pickle.dumps(average)
    save_model(folder, seed=1)
    for stale, sounds in [(step, X), (pickle.loads(stored), [X])]:
        with pytest.raises(ValueError, match="not those of revision"):
            stale.transform(sounds)
    assert not np.allclose(step.fit_transform(X), before)
    assert not np.allclose(average.fit_transform([X]), pooled)
    shutil.rmtree(folder)
    with pytest.raises(FileNotFoundError, match="not a folder"):
        step.transform(X)


@pytest.mark.parametrize("later_steps", [[], [StandardScaler()]])
def test_an_average_keeps_the_weights_of_its_fit(later_steps, folder):
    average = PatientAverage(make_pipeline(PretrainedFeatures(folder), *later_steps))
    patients = [X[:1], X]
    average.fit(patients)
    stored = pickle.dumps(average)
    save_model(folder, seed=1)
    expected = clone(average).fit_transform(patients)
    for stale in (pickle.loads(stored), pickle.loads(pickle.dumps(average)), average):
        with pytest.raises(ValueError, match="not those of revision"):
            stale.transform(patients)
        assert_array_equal(stale.fit_transform(patients), expected)


@pytest.mark.parametrize("part", ["model", "model.encoder"])
def test_a_part_of_whisper_that_holds_the_encoder_will_do(part, tmp_path):
    attrgetter(part)(save_model(tmp_path / "whole")).save_pretrained(tmp_path / "part")
    rows = (PretrainedFeatures(tmp_path / k).transform(X) for k in ("whole", "part"))
    assert_array_equal(*rows)


def test_weights_in_shards_and_half_precision(hub, tmp_path):
    whole = save_model(tmp_path / "plain").half()
    whole.save_pretrained(tmp_path / "shards", max_shard_size="20KB")
    assert len(list(tmp_path.glob("shards/model-*"))) > 1
    hub.publish("1" * 40, tmp_path / "shards")
    expected = PretrainedFeatures(tmp_path / "plain").transform(X)
    assert_allclose(PretrainedFeatures(WHISPER).transform(X), expected, atol=0.01)


def test_no_code_is_fetched_or_run(hub, folder, tmp_path):
    expected = PretrainedFeatures(folder).transform(X)
    ran = tmp_path / "ran"
    (folder / "custom.py").write_text(f"open({str(ran)!r}, 'w')")
    edit_config(
        folder,
        auto_map={"AutoConfig": "custom.Config", "AutoModel": "custom.Model"},
        attn_implementation="./custom",
    )
    hub.publish("1" * 40, folder)
    for model in (folder, "someone/whisper"):
        assert_array_equal(PretrainedFeatures(model).transform(X), expected)
    assert not ran.exists()
    assert not list(hub.cache.rglob("*.py"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model_type": "bert"}, "Whisper, ResNet, ViT or DINOv2.*bert"),
        ({"model_type": None}, "Whisper, ResNet, ViT or DINOv2"),
        ({"quantization_config": {"bits": 4}}, "not quantised"),
        ({"encoder_ffn_dim": 32}, "do not match.*layers.0.fc1"),
        ({"model_type": "resnet"}, "do not match"),
    ],
)
def test_an_unusable_model_is_refused(settings, message, folder):
    edit_config(folder, **settings)
    with pytest.raises(ValueError, match=message):
        PretrainedFeatures(folder).fit(X)


def test_an_unusable_model_is_refused_before_its_weights_come(hub, folder):
    edit_config(folder, model_type="bert")
    hub.publish("1" * 40, folder)
    with pytest.raises(ValueError, match="bert"):
        PretrainedFeatures(WHISPER).fit(X)
    assert hub.asked == ["config.json"]


@pytest.mark.parametrize("file", ["config.json", "model.safetensors"])
def test_damaged_and_missing_files_are_named(file, folder):
    (folder / file).write_bytes((folder / file).read_bytes()[:500])
    with pytest.raises(ValueError, match="damaged"):
        PretrainedFeatures(folder).fit(X)
    (folder / file).rename(folder / "pytorch_model.bin")
    with pytest.raises(FileNotFoundError, match=file):
        PretrainedFeatures(folder).fit(X)


@pytest.mark.parametrize("layers", [0, 4, [1, 4], [], 1.5, "1", [1, None], True])
def test_bad_layers_are_named(layers, tiny_models):
    with pytest.raises(ValueError, match="layers must be"):
        PretrainedFeatures(tiny_models["whisper"], layers=layers).fit(X)


def test_without_the_network(monkeypatch, tmp_path):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    monkeypatch.setattr("sklearn_crackles.deep._checkpoint._from_hub", {})
    with pytest.raises(OSError, match=r"could not be fetched.*pass their folder"):
        PretrainedFeatures().fit(X)


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "transformers", None)
    with pytest.raises(ImportError, match=r'needs transformers.*install "\.\[deep\]"'):
        PretrainedFeatures().transform(X)


@pytest.mark.parametrize("origin", ["Simulated", "SPRSound"])
def test_the_example(origin, hub, request, monkeypatch, capsys):
    if origin == "Simulated":
        monkeypatch.delenv("SKLEARN_CRACKLES_DATA", raising=False)
        monkeypatch.setitem(sys.modules, "transformers", None)
    else:
        request.getfixturevalue("data_folder")
    (figure,) = run("pretrained_encoders", EVERY=1 if origin == "Simulated" else 13)
    assert origin in figure
    assert ("Whisper" in figure) == (origin == "SPRSound")
    assert ("Whisper is left out" in capsys.readouterr().out) == (origin == "Simulated")
