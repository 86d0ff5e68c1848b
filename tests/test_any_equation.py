"""Functions, coordinates, systems, shapes of problem, many levels and profiles: found, then forecast."""

import json

import numpy as np
import pytest
import sympy
import xarray as xr
from scipy.integrate import solve_ivp

from atmosindy import Equation, EquationSystem, InputError, discover, integrate, load_equation, weak_form
from atmosindy.equation import Term
from atmosindy.grids.geometry import EARTH_RADIUS
from atmosindy.noise.gaussian import add_noise
from tests import flows
from tests.flows import circle, drifting, on_axes

X, TIMES = circle(128), np.linspace(0, 2, 101)
START = np.sin(X) + 0.6 * np.cos(2 * X + 1) + 0.3 * np.sin(3 * X)
DECOYS = ["cos(u)", "exp(-u^2)", "tanh(u)*u", "min(u, 0)", "u/(1 + u^2)", "t*u"]


def slope(u, order=1):
    return np.fft.irfft((1j * np.arange(len(X) // 2 + 1)) ** order * np.fft.rfft(u))


def solved(rate, start, times=TIMES):
    return solve_ivp(rate, times[[0, -1]], start, t_eval=times, method="DOP853", rtol=1e-10, atol=1e-12).y.T


@pytest.mark.parametrize(
    ("term", "formula"),
    [
        ("sin(2*u)", lambda t, u: np.sin(2 * u)),
        ("tan(u/2)", lambda t, u: np.tan(u / 2)),
        ("exp(u)", lambda t, u: np.exp(u)),
        ("log(3 + u)", lambda t, u: np.log(3 + u)),
        ("abs(u)*u", lambda t, u: np.abs(u) * u),
        ("sqrt(u^2 + 0.2)*u", lambda t, u: np.sqrt(u**2 + 0.2) * u),
        ("max(u - 0.5, 0)", lambda t, u: np.maximum(u - 0.5, 0)),
        ("(3 + u)^(-1.5)", lambda t, u: (3 + u) ** -1.5),
        ("dx(u)/(3 + u)", lambda t, u: slope(u) / (3 + u)),
        ("cos(x)*dx(u)", lambda t, u: np.cos(X) * slope(u)),
        ("sin(3*t)*u", lambda t, u: np.sin(3 * t) * u),
    ],
)
def test_each_kind_of_term_is_found_among_decoys_and_forecast(term, formula):
    values = solved(lambda t, u: 0.05 * slope(u, 2) - 0.5 * formula(t, u), START)
    fields = xr.Dataset({"u": (("t", "x"), values)}, {"t": TIMES, "x": X})
    equation = discover(fields, "dt(u)", "standard", [term, *DECOYS], resamples=0)
    assert equation.coefficients == pytest.approx({term: -0.5, "dxx(u)": 0.05}, rel=0.01)
    assert integrate(equation, fields).skill["u"].rmse < 0.01
    assert equation.to_sympy().rhs.has(sympy.Function("u")) and equation.to_latex().count("{") > 1


def test_noise_is_corrected_across_a_kink():
    times = np.linspace(0, 2, 400)
    values = solved(lambda t, u: -slope(u) - 0.5 * np.abs(u), START, times)
    noisy = add_noise(xr.Dataset({"u": (("t", "x"), values)}, {"t": times, "x": X}), 0.4, ["kink"])
    plain, ours = (
        discover(noisy, "dt(u)", terms=["dx(u)", "abs(u)"], correct_noise=c) for c in (False, True)
    )
    assert abs(ours.coefficients["abs(u)"] + 0.5) < min(abs(plain.coefficients["abs(u)"] + 0.5) / 2, 0.01)
    assert "only to order σ² in: abs(u)" in " ".join(ours.notes)


@pytest.mark.parametrize("term", ["log(u)", "dx(u/u^3)", "u*dx(sqrt(u))"])
def test_a_value_outside_the_domain_drops_its_own_windows_and_is_counted(burgers, term):
    fields = burgers.assign(u=burgers.u + 10)
    fields.u[100, 50] = 0 if "/" in term else -1
    options = {"support": 5, "stride": 1}
    column = weak_form(fields, [term], **options)[0]
    assert int(column.isnull().sum()) == 11 * (17 if "sqrt" in term else 11)
    # With `refine`, the lone value would be taken for a spike and bridged.
    equation = discover(fields, "dt(u)", terms=["dx(u)", "dx(u^2)", "dxx(u)", term], refine=False, **options)
    assert equation.windows.undefined == equation.windows.dropped == int(column.isnull().sum())
    assert equation.coefficients.keys() == {"dx(u)", "dx(u^2)", "dxx(u)"}


def test_a_preset_leaves_out_what_it_cannot_express_and_units_can_prune_it(atmosphere):
    assert "advect(T)" in " ".join(discover(atmosphere[["T"]], "dt(T)", "transport", level=250).notes)
    equation = discover(atmosphere, "dt(u)", level=250, pure_numbers=True)
    assert equation.coefficients == pytest.approx(flows.MOMENTUM, rel=2e-3)
    assert len(equation.candidates) == 10


def test_a_static_field_is_offered_as_a_coefficient():
    speed = 1 + 0.5 * np.sin(X)
    fields = xr.Dataset(
        {"u": (("t", "x"), solved(lambda t, u: -speed * slope(u), START)), "c": ("x", speed)},
        {"t": TIMES, "x": X},
    )
    equation = discover(fields, "dt(u)")
    assert equation.coefficients == pytest.approx({"c*dx(u)": -1}, rel=1e-3)
    assert integrate(equation, fields.isel(t=[0]), lead=2).fields.u[-1].values == pytest.approx(
        fields.u[-1].values, abs=0.01
    )


def test_a_damped_wave_is_found_and_runs_past_its_data():
    both = solved(
        lambda t, y: np.append(y[128:], 4 * slope(y[:128], 2) - 0.3 * y[128:]), np.append(START, 0 * X)
    )
    fields = xr.Dataset({"u": (("t", "x"), both[:, :128])}, {"t": TIMES, "x": X})
    equation = discover(fields, "dtt(u)")
    assert equation.coefficients == pytest.approx({"dxx(u)": 4, "dt(u)": -0.3}, rel=1e-3)
    forecast = integrate(equation, fields.isel(t=slice(51)), start=40, steps=60).fields
    assert np.allclose(forecast.t, TIMES[40:]) and np.abs(forecast.u - fields.u.values[40:]).max() < 0.01


def test_past_the_data_an_open_boundary_is_explained_and_an_unclosed_equation_refused(burgers):
    assert "keep their last values" in " ".join(
        integrate(discover(burgers, "dt(u)"), burgers, start=195, steps=9, periodic=[]).notes
    )
    with pytest.raises(InputError, match="not closed: they take v"):
        integrate(Equation("dt(u)", [Term("v", 1)]), burgers.assign(v=burgers.u), steps=500)


def test_the_lorenz_system_from_one_command_to_a_forecast(command, tmp_path):
    times = np.linspace(0, 20, 4001)
    values = solved(
        lambda t, s: [10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1], s[0] * s[1] - 8 / 3 * s[2]],
        [1, 1, 20],
        times,
    )
    path = flows.save(
        xr.Dataset({n: ("t", v) for n, v in zip("xyz", values.T, strict=True)}, {"t": times}),
        tmp_path / "l.nc",
    )
    assert command("discover", path, *(f"--lhs=dt({name})" for name in "xyz"), "--json", "l.json").status == 0
    system = load_equation(tmp_path / "l.json")
    assert isinstance(system, EquationSystem) and json.loads((tmp_path / "l.json").read_text())["format"] == 2
    assert system["dt(y)"].coefficients == pytest.approx({"y": -1, "x": 28, "x*z": -1}, rel=1e-3)
    assert [one.verdict for one in system] == ["complete"] * 3
    assert integrate(system, path, steps=200).skill["z"].rmse < 1e-3
    assert command("forecast", "l.json", path, "--start", 4000, "--lead", 0.5).status == 0


def test_a_system_gives_each_equation_as_it_would_be_alone_although_one_has_holes(atmosphere):
    fields, options = (
        atmosphere.assign(omega=atmosphere.omega.where(atmosphere.longitude > 40)),
        {"level": 250, "support": 5, "stride": 2},
    )
    system = discover(fields, ["dt(u)", "dt(T)"], **options)
    assert system[0].coefficients == pytest.approx(
        discover(fields, "dt(u)", **options).coefficients, rel=1e-9
    )
    holed, whole = discover(fields, ["dt(omega)", "dt(T)"], terms=["u", "dx(T)"], **options)
    assert holed.windows.dropped > whole.windows.dropped == 0


def test_a_balance_needs_no_time():
    fields = drifting({"t": np.zeros(1), "y": circle(48), "x": circle(48)}, [0, 0]).isel(t=0, drop=True)
    k = np.fft.fftfreq(48, 1 / 48)
    source = np.fft.ifft2((k[:, None] ** 2 + k**2) * np.fft.fft2(fields.q)).real / 2
    assert discover(fields.assign(s=(("y", "x"), source)), "lap(q)").coefficients == pytest.approx(
        {"s": -2}, rel=1e-3
    )


def test_a_complex_field_is_two_real_ones():
    values = solved(lambda t, z: 0.5j * (slope(z.real, 2) + 1j * slope(z.imag, 2)), START + 0j)
    real, imaginary = discover(xr.Dataset({"psi": (("t", "x"), values)}, {"t": TIMES, "x": X}), "dt(psi)")
    assert real.coefficients == pytest.approx({"dxx(psi_im)": -0.5}, rel=1e-3)
    assert imaginary.coefficients == pytest.approx({"dxx(psi_re)": 0.5}, rel=1e-3)


def test_a_patch_of_zeros_is_pointed_out_and_can_be_masked():
    fields = drifting({"t": np.linspace(0, 2, 30), "y": circle(48), "x": circle(48)}, [0.5, -1])
    fields.q[:, 20:26, 20:26] = 0
    equation = discover(fields, "dt(q)")
    assert equation.verdict != "complete" and "mask={'q': 0.0}" in " ".join(equation.advice)
    assert discover(fields, "dt(q)", mask=0).coefficients == pytest.approx(
        {"dx(q)": 1, "dy(q)": -0.5}, rel=1e-3
    )


def on_levels(levels, **functions):
    """Functions of (hours, hPa, latitude, longitude), with the angles in radians."""
    axes = {
        "time": np.arange(16.0),
        "level": np.array(levels, float),
        "latitude": np.arange(-80, 81, 2.5),
        "longitude": np.arange(0, 360, 5.0),
    }
    angles = {
        name: lambda t, p, y, x, f=f: f(t, p, np.radians(y), np.radians(x)) for name, f in functions.items()
    }
    fields = on_axes(axes, **angles)
    for name, unit in zip(axes, ("hours", "hPa", "degrees_north", "degrees_east"), strict=True):
        fields[name].attrs["units"] = unit
    return fields


def test_derivatives_across_uneven_levels_converge_at_second_order():
    def error(count, term, exact):
        levels = 200 + 600 * np.linspace(0, 1, count) ** 1.3
        fields = on_levels(levels, q=lambda t, p, y, x: np.sin(p / 200), e=lambda t, p, y, x: exact(p / 200))
        ours, theirs = weak_form(
            fields.isel(time=[0], latitude=[5], longitude=[5]), [term, "e"], level="all"
        ).values
        return np.abs(ours - theirs).max() / np.abs(theirs).max()

    for term, exact in (("dp(q)", lambda s: np.cos(s) / 2e4), ("dpp(q)", lambda s: -np.sin(s) / 4e8)):
        assert error(17, term, exact) < error(9, term, exact) / 3 < 0.01


def test_hydrostatic_balance_leaves_out_what_is_below_ground():
    waves = flows.random_waves(3)
    fields = on_levels(
        [200, 300, 500, 700, 850, 1000],
        T=lambda t, p, y, x: (280 + 15 * waves(t, y, x)) * (p / 1000) ** 0.2,
        Phi=lambda t, p, y, x: 287 * (280 + 15 * waves(t, y, x)) * (1 - (p / 1000) ** 0.2) / 0.2,
    )
    ground = xr.where((fields.longitude > 90) & (fields.longitude < 150), 8e4, 1.02e5) + 0 * fields.Phi.isel(
        level=0, drop=True
    )
    fields = fields.assign(
        T=fields["T"].where(100 * fields.level <= ground, 100), ps=ground.assign_attrs(units="Pa")
    )
    equation = discover(fields, "dp(Phi)", level="all")
    assert equation.coefficients == pytest.approx({"T/p": -287}, rel=0.005) and equation.windows.dropped
    assert discover(fields, "dp(Phi)", level="200:700").data.levels == [200, 300, 500, 700]


@pytest.mark.parametrize("varies", [True, False])
def test_a_drag_that_varies_with_level_comes_back_as_a_profile_and_a_constant_one_stays(varies, tmp_path):
    def drag(p):
        return 0.02 + 0.1 * varies * np.maximum(p - 500, 0) / 400

    waves, levels = flows.random_waves(1), np.array([300, 500, 600, 750, 900])
    fields = on_levels(levels, q=lambda t, p, y, x: np.exp(-drag(p) * t) * waves(p / 30, y, x - 0.03 * t))
    terms = ["q", "dlon(q)", "q^2", "dlat(q)", "lap(q)", "1", "p*q^3"]
    discover(add_noise(fields, 0.01, ["drag"]), "dt(q)", terms=terms, vary="level").save(tmp_path / "q.json")
    equation = load_equation(tmp_path / "q.json")
    rate, drift = equation.terms
    assert (rate.name, drift.name, drift.profile, bool(rate.profile)) == ("q", "dlon(q)", None, varies)
    assert equation.to_dict()["format"] == 1 + varies and rate.coefficient == pytest.approx(
        -drag(levels).mean() / 3600, rel=0.02
    )
    if varies:
        assert rate.profile.at == levels.tolist() and max(rate.profile.stderr) < 0.02 * 0.02 / 3600
        assert rate.profile.coefficients == pytest.approx(-drag(levels) / 3600, rel=0.03)
        assert equation.to_sympy().rhs.has(sympy.Piecewise)
    assert integrate(equation, fields, level=900).skill["q"].rmse < 0.02


@pytest.mark.parametrize("varies", [True, False])
def test_a_diffusivity_that_varies_with_latitude(varies):
    def diffusivity(y):
        return 2e6 * (1 + varies * np.sin(y) ** 2)

    def q(t, p, y, x):
        decay = diffusivity(y) * 3600 * t / (EARTH_RADIUS * np.cos(y)) ** 2
        return sum(np.exp(-(m**2) * decay) * np.cos(m * x + m * m * y) for m in range(1, 9))

    terms = ["dxx(q)", "q", "dx(q)", "dyy(q)", "q^2", "dxxxx(q)"]
    (term,) = discover(on_levels([500], q=q), "dt(q)", terms=terms, vary="latitude", max_latitude=65).terms
    assert term.name == "dxx(q)" and bool(term.profile) == varies
    if varies:
        assert term.profile.coefficients == pytest.approx(diffusivity(np.radians(term.profile.at)), rel=0.05)


@pytest.mark.parametrize("name", ["era5_sample", "ncep"])
def test_the_balances_in_real_data(name, request):
    data = (
        request.getfixturevalue(name) if name != "ncep" else request.getfixturevalue("samples") / "ncep/*.nc"
    )
    hydrostatic, continuity = discover(data, ["dp(Phi)", "dp(omega)"], level="all")
    assert hydrostatic.coefficients == pytest.approx({"T/p": -287}, rel=0.01)
    assert continuity.coefficients == pytest.approx({"div": -1}, rel=0.06)
