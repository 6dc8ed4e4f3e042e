"""Run a small example study, which needs no recordings of your own."""

import argparse

from ..classification import NOCBCThresholdClassifier
from ..datasets import load_nocbc_cohort, make_ipf_cohort
from ..evaluation import nested_cross_validate
from ..patients import group_by_patient
from ..pipelines import make_ipf_pipeline, search_grid
from ..plotting._common import title_of

_OPENING = """\
SIMULATED: 30 patients at 2 chest sites, half of them with fibrosis.
Each block measures the crackles, and tests a cut-off on patients that it did not learn
from. The area under the ROC curve (AUC) is 0.5 for guessing, and 1 if the measure tells
the groups apart perfectly. This shows that the code works. It says nothing about real
lungs."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments: it has none."""


def run(args: argparse.Namespace) -> int:
    """Print four nested cross-validations."""
    print(_OPENING, flush=True)
    cohort = make_ipf_cohort(30, n_sites=2, duration=9, random_state=0)
    patients, labels = group_by_patient(cohort.data, cohort.target, cohort.patient)
    for title, model, grid in [
        (
            'make_ipf_pipeline(features="rate"), simulated\n'
            "Start with this: networks count the crackles in a second of inspiration.",
            make_ipf_pipeline(features="rate"),
            None,
        ),
        (
            'make_ipf_pipeline("published"), simulated\n'
            "The chain of Pal (2021) also counts breath noise, which blurs the groups.",
            make_ipf_pipeline("published"),
            None,
        ),
        (
            'make_ipf_pipeline("hee"), simulated\n'
            "A filter separates the crackles, and a search tunes it and the detector.",
            make_ipf_pipeline("hee"),
            search_grid("hee"),
        ),
    ]:
        (measure,) = model[0].get_feature_names_out()
        print(f"\n{title}\nMeasure: {title_of(measure, capital=False)}.", flush=True)
        print(nested_cross_validate(model, patients, labels, param_grid=grid))

    print(
        "\nREAL: the published crackles per breath of 48 patients (Pal 2021, Table A3)"
        "\nThis shows how well a cut-off on those counts does on patients new to it."
        "\nMeasure: crackles per breath."
    )
    real = load_nocbc_cohort()
    print(nested_cross_validate(NOCBCThresholdClassifier(), real.data, real.target))
    print("\nThis is a research tool, not a medical device.")
    return 0
