"""The gallery runs the quick examples. Those that it leaves out run here, shrunk."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


def run_shrunk(name, **settings):
    code = (EXAMPLES / f"{name}.py").read_text(encoding="utf-8")
    for setting, value in settings.items():
        code, n_found = re.subn(rf"(?m)^{setting} = .*", f"{setting} = {value}", code)
        assert n_found == 1, setting
    exec(code.replace("plt.show()", "").replace("n_jobs=-1", "n_jobs=1"), {})
    plt.close("all")


def test_mendes_feature_subsets(data_folder, capsys):
    pytest.importorskip("arch")
    run_shrunk("mendes_feature_subsets", MOST_PER_CLASS=10, MOST_FEATURES=1, N_FOLDS=3)
    assert re.search(r"inside each fold: MCC -?[01]\.\d", capsys.readouterr().out)


def test_vgg16_two_classes(data_folder, capsys):
    pytest.importorskip("skorch")
    run_shrunk("vgg16_two_classes", IMAGE_SIZE=32, WIDTH=0.03, N_EPOCHS=1)
    printed = capsys.readouterr().out
    assert len(re.findall(r"Threshold [01]\.\d+: sensitivity [01]\.\d", printed)) == 2
