"""Run a search on simulated patients, and the cut-off on 48 real ones."""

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
from ._evaluate import GRIDS

_HEE_GRID = {
    "average__transformer__detect__m_f": [0.025, 0.1],
    "average__transformer__separate__beta1": [1e-2, 1e-4],
    "average__transformer__separate__window_length": [0.006, 0.004],
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments: it has none."""


def run(args: argparse.Namespace) -> int:
    """Print four nested cross-validations."""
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
    print(
        "SIMULATED: 30 patients at 2 chest sites, nested cross-validation by patient."
    )
    print("This shows that the code works. It says nothing about real lungs.")
    for title, sounds, model, grid in [
        (
            "IEM-FD and HEE",
            marked,
            make_ipf_pipeline().set_params(average__transformer=hee),
            _HEE_GRID,
        ),
        (
            "The published chain (IEM-FD and the waveform rules)",
            cohort.data,
            make_ipf_pipeline("published"),
            None,
        ),
        (
            "The adaptive chain (the default)",
            marked,
            make_ipf_pipeline(),
            GRIDS["adaptive"],
        ),
    ]:
        patients, labels = group_by_patient(sounds, cohort.target, cohort.patient)
        result = nested_cross_validate(model, patients, labels, param_grid=grid)
        print(f"\n{title}, simulated\n{result}", flush=True)

    real = load_nocbc_cohort()
    result = nested_cross_validate(NOCBCThresholdClassifier(), real.data, real.target)
    print(
        "\nREAL: the published crackles per breath of 48 patients (Pal 2021, Table A3)."
    )
    print(f"The cut-off is learned inside each fold.\n{result}")
    print("\nThis is a research tool, not a medical device.")
    return 0
