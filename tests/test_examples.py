"""Building the manual runs each example one way. Here it runs the other way."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

import sklearn_crackles as skc

EXAMPLES = {
    path.stem: path.read_text(encoding="utf-8")
    for path in sorted(Path(__file__).parents[1].glob("examples/*.py"))
}
SLOW = ["mendes_feature_subsets", "pretrained_encoders"]
NEED_DATA = [
    name
    for name, code in EXAMPLES.items()
    if re.search("SKLEARN_CRACKLES_DATA|load_(kauh|icbhi|sprsound)", code)
]


def run(name, **settings):
    """Run an example with other constants, and return the text in each figure."""
    code = EXAMPLES[name]
    for setting, value in settings.items():
        code, n_found = re.subn(rf"(?m)^{setting} = .*", f"{setting} = {value}", code)
        assert n_found == 1, setting
    plt.close("all")
    exec(code.replace("plt.show()", ""), {})
    figures = map(plt.figure, plt.get_fignums())
    texts = [" ".join(map(Text.get_text, one.findobj(Text))) for one in figures]
    plt.close("all")
    return texts


@pytest.mark.parametrize("name", [one for one in NEED_DATA if one not in SLOW])
def test_without_the_data_it_says_simulated(name, monkeypatch, capsys):
    monkeypatch.delenv("SKLEARN_CRACKLES_DATA", raising=False)
    figures = run(name)
    assert figures
    for text in [capsys.readouterr().out, *figures]:
        assert "simulated" in text.lower()


def test_mendes_feature_subsets(data_folder, capsys):
    pytest.importorskip("arch")
    run(
        "mendes_feature_subsets",
        MOST_PER_CLASS=10,
        MOST_FEATURES=1,
        N_FOLDS=3,
        N_JOBS=1,
    )
    assert re.search(r"inside each fold: MCC -?[01]\.\d", capsys.readouterr().out)


def test_each_parameter_of_the_four_estimators_acts_on_real_sound(data_folder):
    code, example = EXAMPLES["kauh_search"], {}
    exec(code[: code.index("splits = ")], example)
    chain, X, y, grid = (example[name] for name in ("chain", "X", "y", "grid"))
    options = {"groups": example["patient"], "n_repeats": 1, "inner_cv": 2}
    grid = {name: values[:2] for name, values in grid.items()}
    result = skc.nested_cross_validate(chain, X, y, param_grid=grid, **options)
    aucs = result.grid["mean_test_score"].to_numpy().reshape(2, 2, 2)
    assert all(np.diff(aucs, axis=axis).any() for axis in range(3))
    assert result.auc > 0.8
