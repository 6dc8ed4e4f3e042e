import pickle
from urllib.error import URLError

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, GroupKFold, StratifiedGroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC
from sklearn.utils import estimator_checks

from sklearn_crackles.datasets import load_sprsound
from sklearn_crackles.deep import SpectrogramImage, VGG16Classifier, VGG16Features

torch = pytest.importorskip("torch", reason="needs the extra deep")
pytest.importorskip("skorch", reason="needs the extra deep")

from sklearn_crackles.deep._network import VGG16  # noqa: E402

WIDTH = 1 / 16
# Configuration "D" in torchvision/models/vgg.py: each convolution's index and channels.
CONVOLUTIONS = {
    0: 64,
    2: 64,
    5: 128,
    7: 128,
    10: 256,
    12: 256,
    14: 256,
    17: 512,
    19: 512,
    21: 512,
    24: 512,
    26: 512,
    28: 512,
}


def torchvision_shapes(width=1):
    shapes, before = {}, 3
    for index, full in CONVOLUTIONS.items():
        shapes[f"features.{index}.weight"] = (int(full * width), before, 3, 3)
        before = int(full * width)
    hidden = int(4096 * width)
    shapes["classifier.0.weight"] = (hidden, before * 49)
    shapes["classifier.3.weight"] = (hidden, hidden)
    shapes["classifier.6.weight"] = (1000, hidden)
    return shapes | {
        key.replace("weight", "bias"): shape[:1] for key, shape in shapes.items()
    }


@pytest.fixture(scope="module", autouse=True)
def _one_thread():
    """Tests run side by side, and torch's threads would fight over the cores."""
    torch.set_num_threads(1)


@pytest.fixture(scope="module")
def weights(tmp_path_factory):
    torch.manual_seed(0)
    state = {
        key: torch.randn(shape)
        * (2 / np.prod(shape[1:])) ** 0.5
        * (0.1 if "bias" in key else 1)
        for key, shape in torchvision_shapes(WIDTH).items()
    }
    path = tmp_path_factory.mktemp("weights") / "vgg16.pth"
    torch.save(state, path)
    return path, state


@pytest.fixture(scope="module")
def bands():
    """Noise with a bright band at one of four heights, from twelve patients."""
    images = np.random.default_rng(0).integers(0, 100, (96, 3, 32, 32), dtype=np.uint8)
    code = np.arange(96) % 4
    for image, k in zip(images, code, strict=True):
        image[:, 8 * k : 8 * k + 8] += 150
    return (
        images,
        np.array(["normal", "crackle", "wheeze", "both"])[code],
        np.arange(96) // 8,
    )


def small(weights=None, **params):
    return VGG16Classifier(
        weights, **{"width": WIDTH, "max_epochs": 2, "random_state": 0} | params
    )


def test_full_width_is_torchvisions_vgg16():
    with torch.device("meta"):
        state = VGG16().state_dict()
    assert sum(value.numel() for value in state.values()) == 138_357_544
    assert {key: value.shape for key, value in state.items()} == torchvision_shapes()


def test_features_equal_a_plain_forward_pass(weights, bands):
    (path, state), images = weights, bands[0][:5].repeat(2, axis=2)
    plain = torch.nn.functional
    mean, std = np.array([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]])[
        ..., None, None
    ]
    x = torch.tensor((images / 255 - mean) / std, dtype=torch.float32)
    for k in CONVOLUTIONS:
        x = plain.conv2d(
            x, state[f"features.{k}.weight"], state[f"features.{k}.bias"], padding=1
        ).relu()
        x = plain.max_pool2d(x, 2) if k in (2, 7, 14, 21, 28) else x
    x = plain.adaptive_avg_pool2d(x, 7).flatten(1)
    for layer, k in [("fc1", 0), ("fc2", 3)]:
        x = plain.linear(
            x, state[f"classifier.{k}.weight"], state[f"classifier.{k}.bias"]
        ).relu()
        features = VGG16Features(path, width=WIDTH, layer=layer, batch_size=2)
        assert_allclose(features.fit_transform(images), x, atol=1e-4)
        assert_allclose(features.transform(images / 255), x, atol=1e-4)
        assert len(features.get_feature_names_out()) == 4096 * WIDTH


def test_features_feed_an_svm(weights, bands):
    X, y, _ = bands
    model = make_pipeline(VGG16Features(weights[0], width=WIDTH), SVC(kernel="linear"))
    assert model.fit(X[:64], y[:64]).score(X[64:], y[64:]) > 0.9


def test_a_network_that_can_learn_nothing_answers_normal():
    y = np.repeat(["normal", "crackle", "wheeze", "both"], [40, 10, 8, 6])
    X = np.zeros((y.size, 3, 32, 32), dtype=np.uint8)
    model = small(max_epochs=12, batch_size=8, validation_fraction=None).fit(X, y)
    assert model.predict_proba(X[:1])[0, 2] > 0.35  # Balanced classes would give 0.25.
    assert model.predict(X[:1]).tolist() == ["normal"]


def test_it_learns_four_classes_from_scratch(bands):
    X, y, _ = bands
    model = small(max_epochs=15, batch_size=8, validation_fraction=None).fit(
        X[:64], y[:64]
    )
    assert model.score(X[64:], y[64:]) > 0.9
    assert_allclose(model.predict_proba(X).sum(axis=1), 1)


def test_seed_clone_and_pickle_keep_the_result(bands):
    X, y, _ = bands
    before = torch.get_rng_state()
    model = small().fit(X, y)
    assert torch.equal(before, torch.get_rng_state())
    expected = model.predict_proba(X)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict_proba(X), expected)
    assert_array_equal(clone(model).fit(X, y).predict_proba(X), expected)
    assert_allclose(model.predict_proba(X[5:6]), expected[5:6], atol=1e-5)
    assert not np.allclose(small(random_state=1).fit(X, y).predict_proba(X), expected)


@pytest.mark.parametrize(("n_frozen", "n_fixed"), [(None, 2), (0, 0), (14, 14)])
def test_frozen_layers_stay(n_frozen, n_fixed, weights, bands):
    path, state = weights
    fitted = small(path, n_frozen_layers=n_frozen, max_epochs=1).fit(*bands[:2]).state_
    keys = [key for key in state if key.endswith("weight")][:-1]
    assert [np.array_equal(state[k], fitted[k]) for k in keys] == [
        k < n_fixed for k in range(15)
    ]


def test_class_weights_move_the_answer(bands):
    X, y = np.zeros_like(bands[0]), np.arange(96) % 2
    for favoured in (0, 1):
        model = small(
            class_weight={favoured: 50, 1 - favoured: 1},
            validation_fraction=None,
            batch_size=8,
        )
        assert model.fit(X, y).predict(X[:1]) == favoured


def test_early_stopping_keeps_the_best_epoch(bands):
    X, y = bands[0], np.random.default_rng(0).integers(2, size=96)
    model = small(max_epochs=50, patience=2, class_weight=None).fit(X, y)
    losses = [epoch["valid_loss"] for epoch in model.history_]
    assert model.n_iter_ == np.argmin(losses) + 3 < 50
    rows = model.validation_indices_
    likelihood = model.predict_proba(X[rows])[np.arange(rows.size), y[rows]]
    assert -np.log(likelihood).mean() == pytest.approx(min(losses), rel=1e-4)


def test_a_search_routes_patients_to_the_validation_split(bands):
    X, y, patient = bands
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(
            make_pipeline(small(max_epochs=1)),
            {"vgg16classifier__learning_rate": [1e-3, 1e-4]},
            cv=GroupKFold(2),
        )
        rows = search.fit(X, y, groups=patient).best_estimator_[0].validation_indices_
    assert rows.size
    assert not set(patient[rows]) & set(np.delete(patient, rows))


def test_imagenet_is_fetched_with_its_hash_checked(weights, monkeypatch):
    def offline(url, **options):
        assert url.endswith("/vgg16-397923af.pth")
        assert options["check_hash"]
        assert options["weights_only"]
        raise URLError("no route")

    monkeypatch.setattr(torch.hub, "load_state_dict_from_url", offline)
    with pytest.raises(OSError, match=r"could not be fetched.*weights=None"):
        VGG16Features().fit(np.zeros((1, 3, 32, 32)))


def test_bad_weights_are_named(weights, bands, tmp_path):
    torch.save({"features.0.weight": BaseEstimator()}, tmp_path / "code.pth")
    (tmp_path / "cut.pth").write_bytes(weights[0].read_bytes()[:5000])
    for path, width, message in [
        (tmp_path / "code.pth", 1, "not a file of plain torch weights"),
        (tmp_path / "cut.pth", 1, "not a file of plain torch weights"),
        (weights[0], 0.125, r"features\.0\.weight has shape \(4, 3, 3, 3\)"),
        ("imagenet", 0.5, "need width=1"),
    ]:
        with pytest.raises(ValueError, match=message):
            VGG16Features(path, width=width).fit(bands[0])


def test_bad_input_is_named(bands, mixed):
    X, y, patient = bands
    for arguments, message in [
        ((mixed, y[:4]), "SpectrogramImage"),
        ((X[..., :16], y), "at least 32"),
        ((X * 1.0, y), "from 0 to 1"),
        ((X, ["normal"] * 96), "one class"),
        ((X, y, 0 * patient), "Too few"),
    ]:
        with pytest.raises(ValueError, match=message):
            small().fit(*arguments)
    with pytest.raises(ValueError, match="device='abacus'"):
        small(device="abacus").fit(X, y)
    with pytest.raises(NotFittedError):
        small().predict(X)


@pytest.mark.parametrize("kind", [VGG16Classifier, VGG16Features])
@pytest.mark.parametrize(
    "check",
    [
        "check_estimator_cloneable",
        "check_estimator_repr",
        "check_get_params_invariance",
        "check_mixin_order",
        "check_no_attributes_set_in_init",
        "check_parameters_default_constructible",
        "check_set_params",
        "check_valid_tag_types",
    ],
)
def test_the_checks_of_scikit_learn_that_need_no_table(kind, check):
    getattr(estimator_checks, check)(kind.__name__, kind())


def test_it_finds_crackles_in_other_patients(data_folder):
    data = load_sprsound(data_folder / "sprsound")
    X, y = SpectrogramImage(size=64).transform(data.data), data.crackles
    train, test = next(StratifiedGroupKFold(3).split(X, y, data.patient))
    model = VGG16Classifier(weights=None, width=0.125, random_state=0)
    model.fit(X[train], y[train], groups=data.patient[train])
    assert roc_auc_score(y[test], model.predict_proba(X[test])[:, 1]) >= 0.75
