"""Cross-validate three counters on simulated patients, and a cut-off on real ones."""

import argparse

from sklearn.pipeline import Pipeline

from ..breathing import BreathCycleDetector
from ..classification import NOCBCThresholdClassifier
from ..datasets import load_nocbc_cohort, make_ipf_cohort
from ..detection import HEEDetector
from ..evaluation import nested_cross_validate
from ..patients import group_by_patient
from ..pipelines import make_ipf_pipeline
from ..preprocessing import LungSoundFilter
from ..separation import IEMFDSeparator

_OPENING = """\
SIMULATED: 30 patients at 2 chest sites, half of them with fibrosis.
Each block counts crackles per breath, and tests a cut-off on patients that it did not
learn from. An AUC of 0.5 is guessing, and 1 is perfect. This shows that the code works.
It says nothing about real lungs."""
_HEE_GRID = {
    "average__transformer__detect__m_f": [0.025, 0.1],
    "average__transformer__separate__beta1": [1e-2, 1e-4],
    "average__transformer__separate__window_length": [0.006, 0.004],
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments: it has none."""


def run(args: argparse.Namespace) -> int:
    """Print four nested cross-validations."""
    print(_OPENING, flush=True)
    cohort = make_ipf_cohort(30, n_sites=2, duration=9, random_state=0)
    # Found once here, so that the candidates do not each look for the breaths.
    marked = BreathCycleDetector().transform(cohort.data)
    hee = Pipeline(
        [
            ("filter", LungSoundFilter()),
            ("separate", IEMFDSeparator()),
            ("detect", HEEDetector()),
        ]
    )
    for title, shows, sounds, model, grid in [
        (
            "The default chain",
            "Start with this one: it judges each click against the sound around it.",
            marked,
            make_ipf_pipeline(),
            None,
        ),
        (
            "The published chain of Pal (2021)",
            "Its rules also count breath noise, which blurs the two groups.",
            cohort.data,
            make_ipf_pipeline("published"),
            None,
        ),
        (
            "A chain of your own: filter, IEM-FD separator, Hilbert envelope detector",
            "A search chooses three of its parameters inside each fold.",
            marked,
            make_ipf_pipeline().set_params(average__transformer=hee),
            _HEE_GRID,
        ),
    ]:
        print(f"\n{title} (simulated)\n{shows}", flush=True)
        patients, labels = group_by_patient(sounds, cohort.target, cohort.patient)
        print(nested_cross_validate(model, patients, labels, param_grid=grid))

    print(
        "\nREAL: the published crackles per breath of 48 patients (Pal 2021, Table A3)"
        "\nThis shows how well a cut-off on those counts does on patients new to it."
    )
    real = load_nocbc_cohort()
    print(nested_cross_validate(NOCBCThresholdClassifier(), real.data, real.target))
    print("\nThis is a research tool, not a medical device.")
    return 0
