"""Short names in a grid, progress, and searches that find nothing."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, ParameterGrid
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_crackles as skc
from sklearn_crackles.evaluation._search import expand_grid
from sklearn_crackles.plotting import SearchDisplay

MODEL = Pipeline(
    [
        ("prepare", Pipeline([("scale", StandardScaler()), ("reduce", PCA())])),
        ("classify", LogisticRegression()),
    ]
)
Y = np.arange(40) % 2
NOISE = np.random.default_rng(0).normal(size=(40, 3))
SIGNAL = NOISE + 2 * Y[:, np.newaxis]


def search(X, grid, **options):
    return skc.nested_cross_validate(
        MODEL, X, Y, param_grid=grid, cv=2, n_repeats=1, inner_cv=2, **options
    )


def test_ends_of_names_give_the_candidates_of_the_full_names_in_their_order():
    short = [{"n_components": [1, 2], "C": [1, 9]}, {"reduce__tol": [0.1]}]
    full = [
        {"prepare__reduce__n_components": [1, 2], "classify__C": [1, 9]},
        {"prepare__reduce__tol": [0.1]},
    ]
    assert search(SIGNAL, short).grid["params"].tolist() == list(ParameterGrid(full))


def test_a_swapped_step_has_only_its_own_parameters():
    pca, neighbours = PCA(), KNeighborsClassifier()
    grid = [
        {"n_components": np.array([1, 2]), "reduce": [pca, "passthrough"]},
        {"n_neighbors": [3], "classify": [neighbours]},
    ]
    assert search(SIGNAL, grid).grid["params"].tolist() == [
        {"prepare__reduce": pca, "prepare__reduce__n_components": 1},
        {"prepare__reduce": pca, "prepare__reduce__n_components": 2},
        {"prepare__reduce": "passthrough"},
        {"classify": neighbours, "classify__n_neighbors": 3},
    ]


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"tol": [1]}, "fits several parameters: prepare__reduce__tol, classify__tol"),
        ({"components": [1]}, "not the end of any .* Did you mean 'n_components'"),
        ({"scale__C": [1]}, "not the end of any"),
        ({"C": [1], "classify__C": [2]}, "'classify__C' twice"),
        ({"classify": [KNeighborsClassifier()], "C": [1]}, "not the end of any"),
        ({"reduce": ["passthrough"], "n_components": [1]}, "not the end of any"),
    ],
)
def test_a_name_must_fit_one_parameter(grid, message):
    with pytest.raises(ValueError, match=message):
        expand_grid(MODEL, grid)


def test_verbose_counts_the_folds(capsys):
    search(SIGNAL, {})
    assert not capsys.readouterr().err
    search(SIGNAL, {}, verbose=True)
    assert "2/2" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("X", "warning", "title"),
    [
        (np.ones((40, 3)), "did no", "No"),
        (NOISE + 0.6 * Y[:, None], "may be no", "May be no"),
    ],
)
def test_a_search_that_is_not_clearly_above_chance_says_so(X, warning, title):
    with pytest.warns(UserWarning, match=f"{warning} better than chance.*ipf_pipeline"):
        result = search(X, {"reduce": ["passthrough"], "C": [1, 2]})
    display = SearchDisplay.from_estimator(result)
    assert display.ax_.get_title().startswith(f"{title} better than chance")
    plt.close("all")


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_search_that_finds_something_does_not():
    result = search(SIGNAL, {"n_components": [1, 2]})
    assert not SearchDisplay.from_estimator(result).ax_.get_title()
    plt.close("all")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("reference", ["peak", "background"])
def test_the_remedy_for_chance_names_a_step_with_published_settings(reference):
    X = [skc.Recording(np.random.default_rng(0).normal(size=4000), 4000)] * 8
    features = skc.FeatureExtractor("teager", reference=reference)
    model = Pipeline([("features", features), ("classify", LogisticRegression())])
    options = {"param_grid": {"C": [1, 2]}, "cv": 2, "inner_cv": 2, "n_repeats": 1}
    result = skc.nested_cross_validate(model, X, [0, 1] * 4, groups=range(8), **options)
    assert "no better than chance" in str(result)
    assert ("FeatureExtractor has its published" in str(result)) == (
        reference == "peak"
    )


def test_cells_at_chance_are_grey_and_a_poor_best_is_not_bright():
    params = [{"a": a} for a in range(3)]
    display = SearchDisplay(params, [0.36, 0.47, 0.5], chance=0.5).plot()
    assert display.ax_.get_title() == "No better than chance"
    image = SearchDisplay(params, [0.47, 0.5, 0.53], chance=0.5).plot().ax_.images[0]
    below, at, above = image.to_rgba(image.get_array())[0, :, :3]
    assert np.ptp(below) == np.ptp(at) == 0
    assert above.mean() < 0.35
    assert "chance" in image.colorbar.ax.get_yticklabels()[0].get_text()
    plt.close("all")


@pytest.mark.parametrize(
    ("options", "chance"),
    [
        ({"scoring": "roc_auc"}, 0.5),
        ({"scoring": "balanced_accuracy"}, 0.5),
        ({"scoring": {"a": "f1", "b": "roc_auc"}, "refit": "b"}, 0.5),
        ({"scoring": {"a": "f1", "b": "roc_auc"}, "refit": "a"}, None),
        ({}, None),
    ],
)
def test_the_display_knows_chance_from_the_scorer(options, chance):
    plain = GridSearchCV(LogisticRegression(), {"C": [1, 2]}, cv=2, **options)
    assert SearchDisplay.from_estimator(plain.fit(SIGNAL, Y)).chance == chance
    plt.close("all")
