"""The verdict on geophysical systems whose library lacks a term."""

import numpy as np
import pytest
import xarray as xr

from atmosindy import discover
from atmosindy.experiments.trials.geophysical import SYSTEMS
from atmosindy.experiments.trials.geophysical_fits import Case, run_case
from atmosindy.noise.gaussian import keyed_generator


@pytest.mark.parametrize("name", ["slab_ocean", "ekman_layer", "soil", "moist_layer", "recharge_oscillator"])
def test_noise_does_not_turn_a_doubted_wrong_equation_into_a_trusted_one(name):
    clean = SYSTEMS[name].simulate(keyed_generator("geophysical", name))
    doubted = [
        term for term in SYSTEMS[name].truth if not run_case(name, clean, Case(0, missing=term))["trusted"]
    ]
    assert doubted
    for term in doubted:
        for noise in (0.02, 0.1):
            fit = run_case(name, clean, Case(noise, missing=term))
            assert not (fit["trusted"] and fit["wrong"]), (term, noise, fit["found"])


def test_a_plain_field_does_not_explain_itself():
    x = np.linspace(0, 20, 400)
    t = np.linspace(0, 5, 60)[:, None]
    fields = {"S": 0.3 * np.sin(x * t / 9) * np.cos(x - t), "u": np.sin(1.7 * x + t)}
    data = xr.Dataset({name: (("t", "x"), each) for name, each in fields.items()}, {"t": t[:, 0], "x": x})
    equation = discover(data, "S", grow=True)
    named = [*equation.coefficients, *(term for each in equation.suggestions for term in each.add)]
    assert not [term for term in named if "S" in term]
    assert not equation.trustworthy
