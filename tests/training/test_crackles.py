import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_crackles.datasets import make_ipf_cohort
from sklearn_crackles.detection._learned._descriptions import describe
from sklearn_crackles.detection._learned._network import (
    run_networks,
    shipped_ensemble,
    windows,
)
from training.breath_clips import Source
from training.corpus import Case, extra_cases, noise_cases, real_cases
from training.crackle_examples import make_examples
from training.held_out import sources_without, touches

torch = pytest.importorskip("torch")

from training.crackle_losses import Batch  # noqa: E402
from training.crackles import RECIPES, fit, fit_network  # noqa: E402

pytestmark = pytest.mark.xdist_group("crackle training")


@pytest.fixture(scope="module")
def examples():
    cohort = make_ipf_cohort(2, n_sites=1, duration=4, random_state=0)
    whole = np.array([[0.0, 4.0]])
    cases = [Case("KAUH", x, whole, np.array([True]), "ill") for x in cohort.data]
    cases += [
        Case("heart", case.sound, case.spans, case.has_crackles, case.patient)
        for case in noise_cases(3, seed=0)
    ]
    return make_examples(cases, n_simulated=8, n_jobs=1)


@pytest.mark.parametrize("kind", RECIPES)
def test_training_lowers_the_loss_and_numpy_equals_torch(examples, cohort, kind):
    recipe, batch = RECIPES[kind], Batch(examples)
    losses = []
    for steps in (2, 25):
        network = fit_network(
            examples,
            recipe._replace(steps=steps),
            recipe.blind_to[-1],
            np.random.default_rng(0),
        )
        losses.append(recipe.loss(network(*batch.tensors), batch).item())
    assert losses[1] < 0.7 * losses[0]

    found = describe(cohort.data[2].samples)
    around = windows(found)
    expected = network(*(torch.tensor(part) for part in (found.inputs, *around)))
    weights = {f"one.{name}": part[None] for name, part in network.arrays().items()}
    actual = run_networks(found.inputs, around, weights, "one")
    assert_allclose(actual[0], expected.detach(), atol=2e-3)


def test_a_seed_gives_the_same_weights_in_the_shipped_shapes(examples):
    first, again, other = (fit(examples, seed=seed, steps=2) for seed in (0, 0, 1))
    shapes = {
        name: values.shape for name, values in shipped_ensemble().networks.items()
    }
    assert {name: values.shape for name, values in first.items()} == shapes
    for name in first:
        assert_array_equal(first[name], again[name])
        assert not np.array_equal(first[name], other[name])


def test_a_part_is_left_out_even_as_a_background():
    mixed = [("SPRSound", 2), ("KAUH", 2)]
    left_out = [touches(part, mixed) for part in ("fold2", "KAUH", "fold1", "ICBHI")]
    assert left_out == [True, True, False, False]


def test_a_patient_of_a_left_out_device_goes_whole():
    devices = [("1", "LittC2SE"), ("1", "Meditron"), ("2", "Meditron")]
    sources = [Source("ICBHI", *pair, None, "") for pair in devices]
    assert sources_without("devices", sources) == sources[2:]


def test_a_few_steps_run_on_the_public_sets(data_folder):
    cases = real_cases() + extra_cases()
    one_of_each = {(case.source, case.has_crackles.any()): case for case in cases}
    assert len(one_of_each) == 8
    examples = make_examples(list(one_of_each.values()), n_simulated=2, n_jobs=1)
    assert all(np.isfinite(part).all() for part in fit(examples, steps=3).values())
