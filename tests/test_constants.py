"""Constants inside terms: rates, saturations, frequencies and delays."""

import json

import numpy as np
import pytest
import sympy
import xarray as xr
from scipy.integrate import solve_ivp

from atmosindy import InputError, discover, evaluate, integrate, load_equation
from atmosindy.noise.gaussian import add_noise
from tests.flows import save


def series(rate, start, duration, frames=600):
    t = np.linspace(0, duration, frames)
    solution = solve_ivp(rate, (0, duration), [start], t_eval=t, rtol=1e-11, atol=1e-12)
    return xr.Dataset({"u": ("t", solution.y[0])}, {"t": t})


@pytest.fixture(scope="module")
def decaying():
    return series(lambda t, u: 2 * np.exp(-1.3 * t) - 0.4 * u, 0, 12)


@pytest.fixture(scope="module")
def delayed():
    """Each mode exp(λt) solves u′ = −1.2 u(t − 1.25) if λ = −1.2 exp(−1.25 λ)."""
    from scipy.special import lambertw

    t = np.linspace(0, 30, 900)
    rates = [lambertw(-1.2 * 1.25, branch) / 1.25 for branch in (0, 1)]
    return xr.Dataset({"u": ("t", (np.exp(rates[0] * t) + 3 * np.exp(rates[1] * t)).real)}, {"t": t})


@pytest.mark.parametrize(
    ("rate", "start", "term", "truth", "ends"),
    [
        (lambda t, u: 2 * np.exp(-1.3 * t) - 0.4 * u, 0, "exp(-k*t)", 1.3, (0.6, 20)),
        (lambda t, u: -u / (0.8 + u), 8, "u/(k + u)", 0.8, (0.1, 10)),
        (lambda t, u: np.sin(7.3 * t) - 0.4 * u, 1, "sin(k*t)", 7.3, (0.5, 20)),
    ],
    ids=["rate", "saturation", "frequency"],
)
def test_a_constant_is_found_within_its_error(rate, start, term, truth, ends):
    data = add_noise(series(rate, start, 14), 0.002, ["constant"])
    equation = discover(data, "dt(u)", terms=["1", "u", term], constants={"k": ends})
    found = equation.constants["k"]
    assert term in equation.coefficients and equation.verdict == "complete"
    assert abs(found.value - truth) < 4 * found.stderr < 0.1 * truth


def test_two_constants_are_found_together():
    data = series(lambda t, u: 2 * np.exp(-1.3 * t) + np.sin(2.2 * t) - 0.4 * u, 0, 20)
    terms = ["u", "exp(-k*t)", "sin(w*t)"]
    equation = discover(data, "dt(u)", terms=terms, constants={"k": (0.6, 10), "w": (1, 5)})
    values = {name: constant.value for name, constant in equation.constants.items()}
    assert values == pytest.approx({"k": 1.3, "w": 2.2}, rel=1e-4)


def test_a_wrong_rate_or_range_is_not_complete(decaying):
    noisy = add_noise(decaying, 0.003, ["wrong"])
    assert discover(noisy, "dt(u)", "standard", ["exp(-t)"]).verdict != "complete"
    assert (
        discover(noisy, "dt(u)", terms=["u", "exp(-k*t)"], constants={"k": (0.6, 1.2)}).verdict != "complete"
    )


def test_two_rates_that_can_be_swapped_are_ambiguous(decaying):
    noisy = add_noise(decaying.isel(t=slice(300)), 0.002, ["swap"])
    equation = discover(noisy, "dt(u)", terms=["u", "exp(-k*t)"], constants={"k": (0.1, 10)})
    assert equation.constants["k"].value == pytest.approx(1.3, rel=0.03)
    assert equation.verdict == "ambiguous" and "k = 0.4" in equation.doubts[0]


def test_constants_are_format_three_and_forecast(command, decaying, tmp_path):
    save(decaying, tmp_path / "u.nc")
    options = ["--lhs", "dt(u)", "--term", "u", "--term", "exp(-k*t)", "--constant", "k=0.6:10"]
    assert "k = 1.3" in command("discover", "u.nc", *options, "--json", "e.json").out
    assert json.loads((tmp_path / "e.json").read_text())["format"] == 3
    equation = load_equation(tmp_path / "e.json")
    assert integrate(equation, decaying).skill["u"].rmse < 1e-4
    assert sympy.Symbol("k") not in equation.to_sympy().free_symbols
    assert discover(decaying, **equation.settings).constants["k"].value == pytest.approx(1.3, rel=1e-4)


def test_lag_is_the_field_at_an_earlier_time():
    t = np.linspace(0, 10, 400)
    values = evaluate(xr.Dataset({"u": ("t", np.sin(t))}, {"t": t}), "lag(u, 1.234)").values
    assert np.isnan(values[t < 1.234]).all()
    assert values[t >= 1.234] == pytest.approx(np.sin(t - 1.234)[t >= 1.234], abs=1e-6)


def test_a_delay_is_found_and_forecast(delayed):
    equation = discover(delayed, "dt(u)", terms=["u", "lag(u, tau)"], constants={"tau": (0.5, 2)})
    assert equation.coefficients == pytest.approx({"lag(u, tau)": -1.2}, rel=1e-3)
    assert equation.constants["tau"].value == pytest.approx(1.25, rel=1e-3)
    assert integrate(equation, delayed).skill["u"].rmse < 1e-2
    with pytest.raises(InputError, match="frames before the start"):
        integrate(equation, delayed, start=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": ["u"], "constants": {"k": (0, 1)}}, "no term holds"),
        ({"terms": ["exp(u)"], "constants": {"u": (0, 1)}}, "also a name in the data"),
        ({"terms": ["exp(k*t)"], "constants": {"k": (2, 1)}}, "from low to high"),
        ({"terms": ["lag(u, -1)"]}, "delay of 0 or more"),
        ({"terms": ["lag(u, k)"], "constants": {"k": (1, 100)}}, "longer than the record"),
    ],
)
def test_bad_constants_are_refused(decaying, options, message):
    with pytest.raises(InputError, match=message):
        discover(decaying, "dt(u)", **options)
