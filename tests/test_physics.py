"""Vector laws, constraints, budgets, scores and code."""

from pathlib import Path

import numpy as np
import pytest
import sympy
import xarray as xr

from atmosindy import Equation, InputError, discover, evaluate, open_fields
from atmosindy.equation import Term
from atmosindy.noise.gaussian import add_noise
from atmosindy.terms.turning import turned
from tests import flows

PLANE = {"t": np.linspace(0, 2, 30), "y": flows.circle(40), "x": flows.circle(40)}
LINE = {"t": np.linspace(0, 4, 100), "x": flows.circle(128)}
BOTH = ["dt(u)", "dt(v)"]


def rotating(angle=0.0, along_y=0.1):
    """Waves with dt(u) = v + 0.1 u_xx + along_y u_yy and its partner, seen on axes turned by an angle."""
    t, y, x = np.meshgrid(*PLANE.values(), indexing="ij")
    place = (x + 1j * y) * np.exp(1j * angle)
    random = np.random.default_rng(0)
    wind = 0
    for kx, ky in random.uniform(-3, 3, (12, 2)):
        phase = kx * place.real + ky * place.imag - t + random.uniform(0, 7)
        wind = wind + np.exp(1j * phase - (0.1 * kx**2 + along_y * ky**2) * t)
    wind = wind * np.exp(-1j * angle)
    return xr.Dataset({"u": (list(PLANE), wind.real), "v": (list(PLANE), wind.imag)}, PLANE)


@pytest.mark.parametrize(
    ("term", "expected"),
    [("f*v", (-1, "f*u")), ("dy(Phi)", (-1, "dx(Phi)")), ("sqrt(u^2 + v^2)*u", (1, "sqrt(v^2 + u^2)*v"))],
)
def test_a_quarter_turn(term, expected):
    assert turned(term, [("u", "v")]) == expected


@pytest.mark.parametrize("angle", [0, 0.4, 2])
def test_a_vector_law_does_not_depend_on_the_direction_of_the_axes(angle):
    u, v = discover(add_noise(rotating(angle), 0.02, [0]), BOTH, vector=True, resamples=0)
    assert u.coefficients == pytest.approx({"v": 1, "dxx(u)": 0.1, "dyy(u)": 0.1}, rel=0.02) and u.trustworthy
    assert v.coefficients == pytest.approx(
        {"u": -u.coefficients["v"], "dyy(v)": u.coefficients["dxx(u)"], "dxx(v)": u.coefficients["dyy(u)"]}
    )


def test_anisotropic_diffusion_rejects_the_symmetry():
    u, _ = discover(rotating(along_y=0.03), BOTH, vector=True, resamples=0)
    assert not u.trustworthy and any("reject the symmetry" in doubt for doubt in u.doubts)


def test_the_winds_of_the_sample_obey_one_law(era5_sample):
    u, v = discover(era5_sample, BOTH, vector=True, level=225, resamples=0)
    assert u.coefficients == pytest.approx(
        {"advect(u)": -1, "f*v": 1, "dx(Phi)": -1, "omega*dp(u)": -1}, rel=0.12
    )
    assert sorted(map(abs, u.coefficients.values())) == pytest.approx(
        sorted(map(abs, v.coefficients.values()))
    )


@pytest.fixture(scope="module")
def tracer():
    return add_noise(flows.drifting(LINE, [0.7], 0.1), 0.02, [0])


def test_constraints_hold_and_a_false_one_is_named(tracer):
    true = discover(tracer, "dt(q)", constraints=["[dx(q)] = -7 [dxx(q)]", "[lap(q)] >= 0"], resamples=0)
    assert true.trustworthy and true.coefficients["dx(q)"] == pytest.approx(-7 * true.coefficients["dxx(q)"])
    bound = discover(tracer, "dt(q)", constraints=["2*[dxx(q)] <= 0.1"], resamples=0)
    assert bound.coefficients["dxx(q)"] == pytest.approx(0.05)
    assert not bound.trustworthy and any("2*[dxx(q)] <= 0.1" in doubt for doubt in bound.doubts)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (["[q] >= 2e-9", "[q] <= 1e-9"], "contradict"),
        (["[q^7] = 0"], "no candidate"),
        (["[dt(T): q] = 0"], "no equation"),
        (["[q] * [dx(q)] = 1"], "Cannot read"),
        (["q >= 0"], "Cannot read"),
    ],
)
def test_bad_constraints_are_refused(tracer, constraints, message):
    with pytest.raises(InputError, match=message):
        discover(tracer, "dt(q)", constraints=constraints)


def test_latent_heat_recovers_condensation_where_a_separate_fit_loses_it():
    t, x = np.meshgrid(*LINE.values(), indexing="ij")
    condensed = 1.5e-3 * np.sin(2 * x + 3 * t) / 4.4
    rate = 1.5e-3 * np.cos(2 * x + 3 * t)  # Along the wind of 0.7, `condensed` changes at this rate.
    q = 1e-3 * flows.drifting(LINE, [0.7], seed=1)["q"] - condensed
    temperature = 30 * flows.drifting(LINE, [0.7], seed=2)["q"] + 2490 * condensed
    noise = np.random.default_rng(0).standard_normal((2, *t.shape))
    data = xr.Dataset({"q": q + 2e-5 * noise[0], "T": temperature + 40 * noise[1], "C": (list(LINE), rate)})
    options = {"terms": ["dx(q)", "dx(T)", "C", "q", "T"], "resamples": 0}
    assert "C" not in discover(data, "dt(T)", **options).coefficients
    heat, water = discover(data, ["dt(T)", "dt(q)"], constraints=["[dt(T): C] = -2490 [dt(q): C]"], **options)
    assert heat.coefficients == pytest.approx({"dx(T)": -0.7, "C": 2490}, rel=0.05)
    assert water.coefficients == pytest.approx({"dx(q)": -0.7, "C": -1}, rel=0.02)
    false = discover(data, ["dt(T)", "dt(q)"], constraints=["[dt(T): dx(T)] = 2 [dt(q): dx(q)]"], **options)
    assert not false.trustworthy and any("reject the constraint" in doubt for doubt in false[0].doubts)


EXACT = Equation("dt(q)", [Term("dx(q)", -0.7), Term("dxx(q)", 0.1)])


def test_a_budget_adds_up_however_it_is_cut(monkeypatch):
    data = flows.drifting(LINE, [0.7], 0.1)
    whole = EXACT.budget(data, periodic=["x"]).compute()
    np.testing.assert_allclose(whole["lhs"] - whole["terms"].sum("term"), whole["residual"], atol=1e-13)
    assert whole["residual"][3:-3].std() < 1e-5 * whole["lhs"].std()
    monkeypatch.setattr("atmosindy.terms.frames.CHUNK_VALUES", 1000)
    in_parts = EXACT.budget(data, periodic=["x"])
    assert len(in_parts["lhs"].chunks[0]) > 10
    xr.testing.assert_allclose(in_parts, whole)


def test_a_score_tells_another_run_from_other_physics():
    assert EXACT.score(flows.drifting(LINE, [0.7], 0.1, seed=3))["r2"] > 0.9999
    other = EXACT.score(flows.drifting(LINE, [0.3], 0.1, seed=3))
    assert max(other["r2"], other["pointwise_r2"]) < 0.5
    assert other["coefficients"] == pytest.approx({"dx(q)": -0.3, "dxx(q)": 0.1}, rel=1e-3)


def test_the_budget_command(command):
    flows.save(flows.drifting(LINE, [0.7], 0.1), Path("q.nc"))
    EXACT.save("q.json")
    for _ in range(2):
        result = command("budget", "q.json", "q.nc", "-o", "b.nc", "--json", "s.json", "--report", "page")
        assert result.status == 0 and "R² 1.0000 on windows" in result.out
    assert open_fields("b.nc")["term"].values.tolist() == ["dx(q)", "dxx(q)"]


def test_periodic_derivatives_are_exact_up_to_the_grid_scale():
    x = flows.circle(32)
    data = xr.Dataset({"q": ("x", np.sin(15 * x))}, {"x": x})
    np.testing.assert_allclose(evaluate(data, "dx(q)", periodic=["x"])[0], 15 * np.cos(15 * x), atol=1e-10)


def test_an_equation_becomes_code():
    rhs = Equation("dt(u)", [Term("dx(u^2)", -0.5), Term("dxx(u)", 0.1)]).to_sympy(plain=True).rhs
    assert sympy.lambdify(sympy.symbols("u u_x u_xx"), rhs)(2, 3, 5) == pytest.approx(-5.5)
    assert "u_xx" in sympy.fcode(rhs)


def test_a_scalar_of_each_run_can_be_named():
    runs = [flows.drifting(LINE, [0.7], nu, seed).assign(nu=nu) for seed, nu in enumerate((0.05, 0.2))]
    equation = discover(runs, "dt(q)", terms=["dx(q)", "dxx(q)", "nu*dxx(q)"], resamples=0)
    assert equation.coefficients == pytest.approx({"dx(q)": -0.7, "nu*dxx(q)": 1}, rel=1e-3)
