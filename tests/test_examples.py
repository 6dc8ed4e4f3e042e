"""Every example runs at its small size, and prints what it promises."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
NEEDS_RECORDINGS = {"kauh_fibrosis", "mendes_feature_subsets", "vgg16_two_classes"}
EXPECTED = {
    "follow_up": r"SIMULATED.*Friedman: chi-squared \d.*visits 2 and 3.*sig_200_500",
    "kauh_fibrosis": r"18 real patients, 6 with fibrosis(.*nested\nAUC.*?95% CI){3}",
    "mendes_feature_subsets": r"inside each fold: MCC -?[01]\.\d",
    "separators_over_snr": r"IEM-FD.*WPST-NST.*\n10( +(0\.[5-9]\d*|1\.0+)){5}",
    "tune_m_f": r"ats_fine \(simulated\): F1 (0\.9|1\.0).*ats_coarse",
    "vgg16_two_classes": r"(Threshold [01]\.\d+: sensitivity [01]\.\d.*){2}",
}


@pytest.mark.filterwarnings("ignore:.*non-interactive")
@pytest.mark.parametrize("name", sorted(path.stem for path in EXAMPLES.glob("*.py")))
def test_example(name, request, monkeypatch, capsys):
    if name in NEEDS_RECORDINGS:
        request.getfixturevalue("data_folder")
    if name.startswith("vgg16"):
        pytest.importorskip("skorch")
    monkeypatch.setattr(sys, "argv", [name, "--quick"])
    runpy.run_path(str(EXAMPLES / f"{name}.py"))
    plt.close("all")
    assert re.search(EXPECTED[name], capsys.readouterr().out, re.DOTALL)
