"""`extend=True`."""

import warnings

import numpy as np
import pytest

import bilinls
from bilinls.hammerstein import Polynomial
from studies import extended, plants
from tests.hammerstein.support import extended_plant, extended_record, parts_of


def test_it_finds_the_block_that_the_plant_has():
    model = bilinls.identify(*extended_record(noise=0.01, feedback=True), extend=True)
    assert parts_of(model, "nb", "nf", "nk", "feedback") == (2, 2, 1, Polynomial(3))
    assert not any(parts_of(model, "coupling", "friction", "output_basis", "input_filter", "noise", "trend"))


def test_a_block_that_is_ruled_out_stays_out_and_one_that_is_given_stays_in():
    u, y = extended_record(noise=0.01, coupling=True)
    model = bilinls.identify(u, y, nb=2, nf=2, nk=1, extend=True, coupling=False, feedback=Polynomial(2))
    assert parts_of(model, "coupling", "feedback") == (False, Polynomial(2))


def test_a_few_steps_get_no_block_that_does_harm():
    u = np.repeat([0, 1, -1, 0.5, -0.5, 0.8], 100)
    y = extended_plant(u, feedback=True) + 0.01 * np.random.default_rng(0).standard_normal(600)
    v = np.repeat([0, -0.8, 0.3, 0.9, -0.2], 100)
    options = {"basis": Polynomial(1), "nb": 1, "nf": 1, "nk": 1}
    with warnings.catch_warnings(action="ignore", category=bilinls.DataWarning):
        models = (bilinls.identify(u, y, **options, extend=extend) for extend in (False, True))
        plain, extended_error = (model.validate(v, extended_plant(v, feedback=True)).rmse for model in models)
    assert extended_error <= plain


@pytest.mark.study
def test_hammerstein_plants_get_no_block():
    assert sum(map(extended.gets_a_block, range(20))) <= 2


SLOW = dict.fromkeys(("silverbox", "tanks", "two_tanks"), pytest.mark.study)


@pytest.mark.parametrize("name", [pytest.param(name, marks=SLOW.get(name, ())) for name in extended.TARGETS])
def test_public_records(name, data):
    assert plants.run(data, name, extend=True)[1].rmse <= extended.TARGETS[name]


@pytest.mark.parametrize("options", [{"feedback": ["auto", False]}, {"feedback": [None, False], "extend": True}])
def test_a_block_is_selected_for_one_output_and_ruled_out_for_another(options):
    u, y = extended_record(noise=0.01, feedback=True)
    others = {"coupling": False, "output_basis": False}
    model = bilinls.identify(u, np.column_stack([y, y]), basis=Polynomial(3), nb=2, nf=2, nk=1, **others, **options)
    assert list(map(bool, model.structure["feedback"])) == [True, False]
