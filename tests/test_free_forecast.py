"""The weather model, against exact solutions and what the equations conserve."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from atmosindy import Equation, EquationSystem, InputError, discover, integrate, load_equation, open_fields
from atmosindy.equation import Term
from atmosindy.forecast.free import running
from atmosindy.forecast.free.coupling import interpolation_matrix
from atmosindy.grids.geometry import EARTH_RADIUS as A
from atmosindy.grids.geometry import EARTH_ROTATION as OMEGA
from tests.flows import ROOT, on_axes

GRIDS = {
    "poles": np.linspace(90, -90, 37),
    "offset": np.arange(-87.5, 90, 5),
    "gaussian": np.degrees(np.arcsin(np.polynomial.legendre.leggauss(36)[0])),
    "uneven": 88 * np.sin(np.linspace(-1, 1, 61)) / np.sin(1),
}
R, CP, G = 287.0, 1004.0, 9.81
VORTICITY = {"dt(zeta)": {"advect(zeta)": -1, "beta*v": -1}}
SHALLOW = {
    "dt(u)": {"advect(u)": -1, "f*v": 1, "dx(h)": -G},
    "dt(v)": {"advect(v)": -1, "f*u": -1, "dy(h)": -G},
    "dt(h)": {"flux(h)": -1},
}
PRIMITIVE = {
    "dt(u)": {"advect(u)": -1, "f*v": 1, "dx(Phi)": -1, "omega*dp(u)": -1},
    "dt(v)": {"advect(v)": -1, "f*u": -1, "dy(Phi)": -1, "omega*dp(v)": -1},
    "dt(T)": {"advect(T)": -1, "omega*dp(T)": -1, "omega*T/p": R / CP},
    "dp(Phi)": {"T/p": -R},
    "dp(omega)": {"div": -1},
}
LEVELS = np.arange(62.5, 1000, 125)


def system(equations, **changes):
    merged = {lhs: terms | changes.get(lhs[3:-1], {}) for lhs, terms in equations.items()}
    return EquationSystem(
        [Equation(lhs, [Term(*term) for term in terms.items()]) for lhs, terms in merged.items()]
    )


def globe(grid="gaussian", levels=(500,), hours=(0,), **functions):
    """Functions of (seconds, hPa, latitude, longitude), with the angles in radians."""
    axes = {
        "time": np.array(hours),
        "level": np.array(levels, float),
        "lat": GRIDS[grid],
        "lon": np.arange(-180, 180, 5.0),
    }
    fields = on_axes(
        axes,
        **{
            n: lambda t, p, y, x, f=f: f(3600 * t, p, np.radians(y), np.radians(x))
            for n, f in functions.items()
        },
    )
    fields["time"] = np.datetime64("2020-01-01", "ns") + fields.time.values.astype("timedelta64[h]")
    fields.level.attrs["units"] = "hPa"
    return fields


def rossby_haurwitz(grid, hours):
    m, w = 4, 7.848e-6
    speed = (m * (3 + m) * w - 2 * OMEGA) / ((1 + m) * (2 + m))

    def u(t, p, y, x):
        return (
            A
            * w
            * (
                np.cos(y)
                + np.cos(y) ** (m - 1) * (m * np.sin(y) ** 2 - np.cos(y) ** 2) * np.cos(m * (x - speed * t))
            )
        )

    return globe(
        grid,
        hours=hours,
        u=u,
        v=lambda t, p, y, x: -A * w * m * np.cos(y) ** (m - 1) * np.sin(y) * np.sin(m * (x - speed * t)),
    )


@pytest.mark.parametrize("grid", GRIDS)
def test_a_rossby_haurwitz_wave_keeps_its_shape_and_speed_on_any_global_grid(grid):
    fields = rossby_haurwitz(grid, (0, 48))
    forecast = integrate(system(VORTICITY), fields, free=True)
    assert forecast.skill["v"].rmse < 1e-3 < 0.5 < forecast.persistence["v"].rmse
    assert (
        forecast.fields.v.dims == fields.v.dims
        and forecast.fields.lat.equals(fields.lat)
        and forecast.fields.lon.equals(fields.lon)
    )


def test_vorticity_is_scored_on_a_grid_with_poles():
    fields = rossby_haurwitz("poles", (0, 24))
    fields["u"] = fields.u + 1e-3  # As in archives, the wind at a pole is not quite one vector.
    scores = integrate(system(VORTICITY), fields, free=True).headlines["zeta"]
    assert scores["rmse"][-1] < 0.01 * scores["persistence"][-1] < 1e-6


def test_it_runs_what_the_file_says_and_reads_nothing_later():
    fields = rossby_haurwitz("poles", (0, 24))
    plain = integrate(system(VORTICITY), fields.isel(time=0), free=True, lead="30h").fields
    assert ((plain.time - plain.time[0]) / np.timedelta64(1, "h")).values.tolist() == [0, 6, 12, 18, 24, 30]
    spoilt = integrate(
        system(VORTICITY), fields.where(fields.time == fields.time[0], 99), free=True, lead="30h"
    )
    assert np.array_equal(spoilt.fields.v, plain.v)
    damped = integrate(system(VORTICITY, zeta={"lap(zeta)": 1e7}), fields, free=True, lead="1d").fields
    assert float(damped.v[-1].std() / damped.v[0].std()) == pytest.approx(
        np.exp(-1e7 * 30 / A**2 * 86400), rel=2e-3
    )


def geostrophic(bump=0.0):
    """Williamson's second test, with a hill of water if asked."""
    return globe(
        u=lambda t, p, y, x: 38.6 * np.cos(y),
        v=lambda t, p, y, x: 0 * y,
        h=lambda t, p, y, x: (
            3000
            - (A * OMEGA * 38.6 + 38.6**2 / 2) * np.sin(y) ** 2 / G
            + bump * np.cos(y) ** 3 * np.cos(3 * x)
        ),
    )


def test_a_geostrophic_flow_is_steady():
    fields = integrate(system(SHALLOW), geostrophic(), free=True, lead="2d").fields
    assert np.abs(fields.h[-1] - fields.h[0]).max() < 0.05 and np.abs(fields.v).max() < 2e-3


def integral(values):
    return (
        (values.astype(float) * np.polynomial.legendre.leggauss(36)[1][:, None])
        .mean(("level", "lat", "lon"))
        .values
    )


def test_shallow_water_conserves_mass_and_energy():
    fields = integrate(system(SHALLOW), geostrophic(200), free=True, lead="1d").fields
    kinetic = integral(fields.h * (fields.u**2 + fields.v**2) / 2)
    assert np.ptp(integral(fields.h)) < 1e-3
    assert np.ptp(kinetic + integral(G * fields.h.astype(float) ** 2 / 2)) < 0.01 * np.ptp(kinetic)


def baroclinic(levels=LEVELS):
    return globe(
        levels=levels,
        u=lambda t, p, y, x: 30 * (1 - p / 1000) * np.sin(2 * y) ** 2 * np.cos(y),
        v=lambda t, p, y, x: 0 * y,
        T=lambda t, p, y, x: 230 + p / 1000 * (60 - 30 * np.sin(y) ** 2) + 3 * np.cos(y) ** 4 * np.sin(4 * x),
    )


def test_the_primitive_equations_conserve_energy_under_a_rigid_lid(monkeypatch):
    monkeypatch.setattr(running, "FILTER_DAYS", 1e9)
    fields = integrate(
        system(PRIMITIVE), baroclinic(), free=True, lead="1d", layers=8, lower_boundary="rigid"
    ).fields
    kinetic = integral((fields.u**2 + fields.v**2) / 2)
    assert np.ptp(kinetic + CP * integral(fields["T"])) < 0.01 * np.ptp(kinetic)
    assert set(fields) == {"u", "v", "T", "Phi"}


@pytest.mark.parametrize("boundary", ["surface", "rigid"])
def test_a_balanced_atmosphere_is_steady_on_any_levels(boundary):
    fields = globe(
        levels=(100, 300, 500, 850),
        u=lambda t, p, y, x: 20 * np.cos(y),
        v=lambda t, p, y, x: 0 * y,
        T=lambda t, p, y, x: 260 + 0 * y,
    )
    ours = integrate(system(PRIMITIVE), fields, free=True, lead="1d", lower_boundary=boundary).fields
    assert np.abs(ours.v).max() < 0.01 and np.abs(ours["T"] - 260).max() < 0.01
    balanced = (A * OMEGA * 20 + 200) * np.sin(np.radians(ours.lat)) ** 2 + R * 260 * np.log(ours.level)
    assert np.ptp((ours.Phi[-1] + balanced).values, axis=(1, 2)).max() < 5
    assert np.ptp((ours.Phi[-1, 1:] + balanced).values) < 0.005 * R * 260 * np.log(850 / 300)


def test_a_start_whose_divergence_is_the_same_on_every_level_is_not_stiff():
    fields = baroclinic().assign(v=lambda d: d.v + np.cos(np.radians(d.lat)) ** 3)
    forecast = integrate(system(PRIMITIVE), fields, free=True, lead="2h", layers=4, lower_boundary="rigid")
    assert forecast.blow_up is None and 0.1 < np.abs(forecast.fields.v[-1]).max() < 30


def test_a_hand_written_profile_acts_on_its_own_levels():
    equations = load_equation(ROOT / "tests/equation-format-2.json")
    fields = baroclinic().assign(
        u=lambda d: 10 * np.cos(np.radians(d.lat)) + 0 * d.u, T=lambda d: 260 + 0 * d.u
    )
    wind = (
        integrate(equations, fields, free=True, lead="1h", layers=8)
        .fields.u.sel(lat=0, method="nearest")
        .mean("lon")
    )
    assert (wind[-1] / wind[0]).values[[1, -1]] == pytest.approx(
        [1, np.exp(-3600 * 1e-5 * 237.5 / 300)], abs=1e-3
    )


def test_a_blow_up_is_reported_and_the_frames_before_it_are_kept():
    forecast = integrate(
        system(VORTICITY, zeta={"zeta": 1e-4}), rossby_haurwitz("poles", (0,)), free=True, lead="2d"
    )
    assert 6 * 3600 < forecast.blow_up < 14 * 3600 and "blew up" in str(forecast)
    assert np.isfinite(forecast.fields.v[:2]).all() and np.isnan(forecast.fields.v[-1]).all()


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        (system(PRIMITIVE)[:4], r"not closed.*omega \(in omega\*dp\(u\)\).*'dp\(omega\)'"),
        (system(PRIMITIVE)[1:], "no equation for u"),
        (system(PRIMITIVE, T={"q": 1}), "no equation for q"),
        (system(PRIMITIVE, u={"dt(v)": 1}), r"cannot integrate the term 'dt\(v\)'"),
        (system(VORTICITY, zeta={"f*div": -1}), "no equation for div"),
        (system({"dtt(T)": {"T": 1}}), "left-hand side 'dtt"),
    ],
)
def test_refusals(equations, message):
    with pytest.raises(InputError, match=message):
        integrate(equations, baroclinic(), free=True, lead="1d")


def test_a_region_is_refused():
    with pytest.raises(InputError, match="global"):
        integrate(system(PRIMITIVE), baroclinic().sel(lat=slice(0, 90)), free=True, lead="1d")


def test_a_balance_that_the_data_cannot_show_is_marked_as_given(era5_sample):
    found = discover(
        open_fields(era5_sample).drop_vars("lagrangian_tendency_of_air_pressure"),
        system="primitive",
        resamples=0,
    )
    assert [(term.name, term.given) for term in found["dp(omega)"].terms] == [("div", True)]
    assert found.to_dict()["equations"][-1]["terms"][0]["given"] and "given" in str(found)


def test_ten_hours_of_era5_forecast_other_weather(era5_sample, samples):
    scores = integrate(
        discover(era5_sample, system="primitive"), samples / "ncep/*.nc", free=True, lead="24h"
    ).headlines
    assert scores["V500"]["rmse"][-1] < 0.6 * scores["V500"]["persistence"][-1]
    assert scores["Z500"]["rmse"][-1] < scores["Z500"]["persistence"][-1]


@pytest.mark.parametrize("count", [2, 3, 4, 13])
def test_levels_are_interpolated_by_the_natural_spline_in_log_pressure(count):
    source = np.sort(np.random.default_rng(count).uniform(100, 900, count))
    inside = np.array([*source, *np.linspace(source[0], source[-1], 9)])
    spline = CubicSpline(np.log(source), np.eye(count), bc_type="natural")
    assert interpolation_matrix(source, inside, False) == pytest.approx(spline(np.log(inside)), abs=1e-9)
    lowest = np.log(source[-1])
    below = spline(lowest) + (np.log(1000) - lowest) * spline(lowest, 1)
    assert interpolation_matrix(source, np.array([1000.0]), True)[0] == pytest.approx(below, abs=1e-9)
