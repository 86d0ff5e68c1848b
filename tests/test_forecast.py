"""The general integrator against exact solutions."""

import json

import numpy as np
import pytest
from scipy.signal import lfilter

from atmosindy import Equation, InputError, discover, integrate
from atmosindy.equation import Term
from atmosindy.experiments.studies.timescale import integral_timescale
from atmosindy.forecast.skill import score
from atmosindy.forecast.stepping import RungeKutta
from atmosindy.runtime.netcdf import open_netcdf
from tests import flows
from tests.flows import BURGERS, MOMENTUM, circle, drifting, on_axes, save, uneven


def written(lhs, terms):
    return Equation(lhs, [Term(*term) for term in terms.items()])


@pytest.mark.parametrize("linear", [None, np.array([-1.0])])
def test_steps_are_fourth_order(linear):
    """ẏ = −y + y² from y = 1/2 has the solution 1 / (1 + eᵗ)."""
    errors = []
    for count in (8, 16):
        scheme, y = RungeKutta(linear, 2 / count), np.array([0.5])
        for step in range(count):
            y = scheme.advance(lambda t, y: y**2 - y * (linear is None), step * scheme.step, y)
        errors.append(abs(y[0] - 1 / (1 + np.exp(2))))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.3)


def test_a_periodic_axis_is_found_and_treated_spectrally(burgers):
    forecast = integrate(written("dt(u)", BURGERS), burgers)
    assert forecast.skill["u"].rmse < 1e-6 < 0.1 < forecast.persistence["u"].rmse
    assert "spectral along x" in str(forecast)


@pytest.mark.parametrize("x", [np.linspace(0, 4, 90), uneven(0, 4, 90)])
def test_open_axes_take_their_edges_from_the_data(x):
    fields = drifting({"t": np.linspace(0, 1, 30), "y": np.linspace(0, 3, 60), "x": x}, [0.5, -1], 0.05)
    forecast = integrate(written("dt(q)", {"dy(q)": -0.5, "dx(q)": 1, "lap(q)": 0.05}), fields)
    assert forecast.skill["q"].rmse < 5e-3
    assert np.allclose(forecast.fields.q[..., 0], fields.q[..., 0], rtol=0, atol=1e-13)


def test_a_coupled_set_needs_nothing_from_the_data_but_its_start():
    axes = {"t": np.linspace(0, 6, 7), "x": circle(32)}  # far apart, so it needs sub-steps
    fields = on_axes(axes, h=lambda t, x: np.cos(x) * np.cos(t), u=lambda t, x: np.sin(x) * np.sin(t))
    scrambled = fields.where(fields.t == 0, 5 * fields)
    forecast = integrate([written("dt(h)", {"dx(u)": -1}), written("dt(u)", {"dx(h)": -1})], scrambled)
    assert np.abs(forecast.fields.h - fields.h).max() < 1e-5
    assert forecast.prescribed == []


def test_other_fields_are_prescribed_on_the_sphere_and_named(atmosphere):
    equation = written("dt(u) - f*v", {name: value for name, value in MOMENTUM.items() if name != "f*v"})
    forecast = integrate(equation, atmosphere, level=250, steps=6)
    assert forecast.skill_score("u") > 0.99
    assert set(forecast.prescribed) == {"v", "Phi", "omega", "vertical derivatives"}


def test_the_forecast_follows_the_coefficients_it_is_given(burgers):
    forecast = integrate(written("dt(u)", {"u": -0.5}), burgers, steps=50)
    assert np.allclose(forecast.fields.u[-1], burgers.u[0] * np.exp(-0.5))


def test_a_blow_up_is_reported_with_its_time():
    fields = on_axes({"t": np.linspace(0, 2, 41), "x": circle(32)}, q=lambda t, x: 0.5 + 0.5 * np.cos(x))
    forecast = integrate(written("dt(q)", {"q^2": 1}), fields)
    assert forecast.blow_up == pytest.approx(1, abs=0.06)
    assert forecast.skill["q"].rmse is None and "blew up" in str(forecast)


@pytest.mark.parametrize(
    ("equations", "options", "message"),
    [
        ([written("dt(u)", {"dtx(u)": 1})], {}, r"cannot integrate the term 'dtx\(u\)'"),
        ([written("dx(u)", {"u": 1})], {}, "one first or second time derivative"),
        ([written("dt(u)", {"u": 1})] * 2, {}, "Two equations"),
        ([written("dt(u)", {"w": 1})], {}, "unknown field 'w'"),
        ([written("dt(u)", {"u": 1})], {"start": 500}, "Lower `start`"),
    ],
)
def test_refusals(burgers, equations, options, message):
    with pytest.raises(InputError, match=message):
        integrate(equations, burgers, **options)


def test_coefficients_are_not_applied_in_other_units(burgers):
    with pytest.raises(InputError, match="do not apply"):
        integrate(discover(burgers, "dt(u)"), burgers, time_unit="hours")


def test_skill_of_an_error_that_grows_in_proportion():
    leads, data = np.arange(5.0), np.tile([1.0, -1.0], (5, 1))
    skill = score(data * (1 + 0.04 * leads[:, None]), data, np.ones(2), leads)
    assert (skill.time_to_tolerance, skill.final_error) == (3, pytest.approx(0.16))
    assert skill.rmse == pytest.approx(0.04 * np.sqrt(7.5))
    assert skill.r2 == pytest.approx(1 - skill.rmse**2)


def test_integral_timescale_of_red_noise():
    """With memory a, the autocorrelation sums to (1 + a)/(1 − a). Removing the mean takes 3/4 of that."""
    series = lfilter([1], [1, -0.6], np.random.default_rng(0).standard_normal((1000, 4000)), axis=0)
    assert integral_timescale(series, 2.0) == pytest.approx(2.0 * 4 / 4, rel=0.1)


def test_the_command_starts_where_the_fit_ended_and_keeps_earlier_output(burgers, command, tmp_path):
    save(burgers, tmp_path / "data.nc")
    command("discover", "data.nc", "--lhs", "dt(u)", "--frames", "0:150", "--json", "u.json")
    first, second = (command("forecast", "u.json", "data.nc", "--json", "skill.json") for _ in range(2))
    assert "u beats persistence" in first.out and "did not see these times" in first.out
    assert "Wrote forecast-2.nc" in second.out
    assert np.abs(open_netcdf(tmp_path / "forecast.nc").u - burgers.u[149:]).max() < 1e-5
    assert json.loads((tmp_path / "skill.json").read_text())["fields"]["u"]["skill_score"] > 0.999


def test_a_stiff_equation_on_a_large_open_grid_is_refused():
    fields = flows.drifting({"t": np.linspace(0, 1, 5), "x": flows.circle(2048)}, [1.0])
    with pytest.raises(InputError, match="too stiff"):
        integrate(written("dt(q)", {"dxxxx(q)": -1e6}), fields, periodic=[])
