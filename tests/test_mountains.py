"""The weather model over mountains, against a state of rest, another model, and what it must conserve."""

import numpy as np
import pytest
import xarray as xr

from atmosindy import InputError, integrate, load_equation, open_fields
from atmosindy.forecast.free.terrain import TerrainDynamics
from atmosindy.grids.geometry import EARTH_RADIUS as A
from atmosindy.grids.geometry import EARTH_ROTATION as OMEGA
from atmosindy.io.packaged import OROGRAPHY
from tests.flows import ROOT
from tests.test_free_forecast import GRIDS, PRIMITIVE, G, R, globe, system

LEVELS = (50, 100, 200, 300, 400, 500, 600, 700, 850, 1000)
WARMTH = 288.0
SMALL = {"free": True, "truncation": 21, "layers": 10}


def mountain(latitude, longitude, height=2000.0):
    cosine = np.sin(0.5) * np.sin(latitude) + np.cos(0.5) * np.cos(latitude) * np.cos(longitude)
    return height * np.exp(-((np.arccos(cosine.clip(-1, 1)) / 0.3) ** 2))


def ground(path, height=2000.0, grid="offset", units="m"):
    latitudes, longitudes = GRIDS[grid], np.arange(0, 360, 4.0)
    values = mountain(np.radians(latitudes)[:, None], np.radians(longitudes), height)
    if units != "m":
        values = 9.80665 * values
    field = xr.DataArray(values, {"lat": latitudes, "lon": longitudes}, attrs={"units": units})
    field.to_dataset(name="orog").to_netcdf(path)
    return path


def isothermal(speed):
    """Rotation as a solid body, which is steady on a flat planet."""
    depression = A * OMEGA * speed + speed**2 / 2
    return globe(
        levels=LEVELS,
        u=lambda t, p, y, x: speed * np.cos(y),
        v=lambda t, p, y, x: 0 * y,
        T=lambda t, p, y, x: WARMTH + 0 * y,
        Phi=lambda t, p, y, x: R * WARMTH * np.log(1000 / p) - depression * np.sin(y) ** 2,
    )


def global_mean(field):
    weights = xr.DataArray(np.polynomial.legendre.leggauss(36)[1], dims="lat")
    return field.astype(float).weighted(weights).mean(["lat", "lon"])


@pytest.mark.parametrize(("lapse", "low_bound", "high_bound"), [(0, 0.05, 0.05), (0.19, 0.7, 4)])
def test_air_at_rest_over_a_mountain_stays_at_rest(tmp_path, lapse, low_bound, high_bound):
    fields = isothermal(0)
    if lapse:  # The standard atmosphere, which is isothermal above 200 hPa.
        warmth = fields["T"] * (fields.level.clip(200) / 1000) ** lapse
        fields["Phi"] = R * (WARMTH - warmth) / lapse + R * warmth * np.log(200 / fields.level).clip(0)
        fields["T"] = warmth
    options = SMALL | {"layers": 16, "orography": ground(tmp_path / "ground.nc", 4000)}
    run = integrate(system(PRIMITIVE), fields, lead="5d", **options).fields
    speed = np.hypot(run.u, run.v)
    assert run.ps.min() < 68_000
    assert speed.sel(level=slice(400, None)).max() < low_bound and speed.max() < high_bound


def in_dinosaur(speed, days):
    """v at 500 hPa, from the same start."""
    import jax
    from dinosaur import (
        coordinate_systems,
        primitive_equations,
        scales,
        sigma_coordinates,
        spherical_harmonic,
        time_integration,
        units,
    )

    grid = spherical_harmonic.Grid.construct(max_wavenumber=21, gaussian_nodes=18)
    coordinates = coordinate_systems.CoordinateSystem(
        grid, sigma_coordinates.SigmaCoordinates.equidistant(10)
    )
    specs = units.SimUnits.from_si()
    si = scales.units
    longitude, latitude = np.meshgrid(grid.longitudes, grid.latitudes, indexing="ij")
    smoothing = np.exp(-2 * (grid.modal_axes[1] / 21) ** 4)
    heights = grid.clip_wavenumbers(grid.to_modal(mountain(latitude, longitude)) * smoothing)
    depression = (A * OMEGA * speed + speed**2 / 2) * np.sin(latitude) ** 2 + G * grid.to_nodal(heights)
    pascal = specs.nondimensionalize(1 * si.pascal)
    metres_a_second = specs.nondimensionalize(1 * si.m / si.s)
    vorticity = grid.to_modal(2 * speed * metres_a_second * np.sin(latitude)) * np.ones((10, 1, 1))
    state = primitive_equations.State(
        vorticity=vorticity,
        divergence=0 * vorticity,
        temperature_variation=0 * vorticity,
        log_surface_pressure=grid.to_modal(np.log(1e5 * pascal) - depression / (R * WARMTH))[None],
    )
    equations = primitive_equations.PrimitiveEquationsSigma(
        np.full(10, WARMTH), heights * specs.nondimensionalize(1 * si.m), coordinates, specs
    )
    step = time_integration.imex_rk_sil3(equations, specs.nondimensionalize(0.5 * si.hour))
    state = jax.jit(time_integration.repeated(step, 48 * days))(state)
    nodal = primitive_equations.compute_diagnostic_state_sigma(state, coordinates)
    v = np.asarray(nodal.cos_lat_u[1] / grid.cos_lat / metres_a_second)
    surface = np.exp(grid.to_nodal(state.log_surface_pressure))[0] / pascal
    at_500 = np.empty(surface.shape)
    for place in np.ndindex(surface.shape):
        at_500[place] = np.interp(
            5e4, coordinates.vertical.centers * surface[place], v[:, place[0], place[1]]
        )
    return np.roll(at_500.T, 36, axis=1)  # Our longitudes start at −180°.


def test_flow_over_a_mountain_agrees_with_dinosaur(tmp_path):
    run = integrate(
        system(PRIMITIVE), isothermal(20), lead="5d", orography=ground(tmp_path / "g.nc"), **SMALL
    )
    theirs = in_dinosaur(20, days=5)
    ours = run.fields.v.sel(level=500)[-1].values
    assert np.abs(theirs).max() > 5
    assert np.linalg.norm(ours - theirs) < 0.2 * np.linalg.norm(theirs)


def test_mass_is_kept_and_a_month_stays_bounded(tmp_path):
    model = load_equation(ROOT / "config/held-suarez.json")
    run = integrate(
        model, isothermal(20), lead="30d", every="5d", orography=ground(tmp_path / "g.nc"), **SMALL
    )
    mass = global_mean(run.fields.ps)
    assert run.blow_up is None and len(run.leads) == 7
    assert np.abs(mass / mass[0] - 1).max() < 1e-4
    assert np.abs(run.fields.u).max() < 100 and np.abs(run.fields.v[-1]).max() > 1


def test_the_equations_keep_mass_by_themselves(tmp_path, monkeypatch):
    def filter_alone(self, state, damping):
        return np.concatenate([state[:-1] * damping, state[-1:]])

    monkeypatch.setattr(TerrainDynamics, "after_step", filter_alone)
    run = integrate(
        system(PRIMITIVE), isothermal(20), lead="5d", orography=ground(tmp_path / "g.nc"), **SMALL
    )
    mass = global_mean(run.fields.ps)
    assert np.abs(mass / mass[0] - 1).max() < 1e-4


def test_the_ground_may_come_in_any_form_and_the_file_still_decides(tmp_path):
    def v(fields, equations=None, **options):
        return integrate(equations or system(PRIMITIVE), fields, lead="1d", **SMALL, **options).fields.v[-1]

    fields = isothermal(20)
    orography = ground(tmp_path / "metres.nc")
    expected = v(fields, orography=orography)
    size = float(np.abs(expected).max())
    geopotential = ground(tmp_path / "geopotential.nc", grid="poles", units="m2 s-2")
    assert np.abs(v(fields, orography=geopotential) - expected).max() < 0.01 * size

    heights = mountain(np.radians(fields.lat), np.radians(fields.lon))
    own = fields.assign(orog=heights.assign_attrs(units="m", standard_name="surface_altitude"))
    assert np.abs(v(own) - expected).max() < 0.01 * size
    assert np.abs(v(own, orography="none")).max() < 0.01 * size

    holed = fields.where(fields.Phi > G * heights - 1000)
    assert holed.u.isnull().any()
    assert np.abs(v(holed, orography=orography) - expected).sel(level=500).max() < 0.05 * size

    damped = system(PRIMITIVE, v={"v": -1e-4})
    assert np.abs(v(fields, damped, orography=orography) - expected).max() > 0.2 * size


def test_mountains_that_cannot_be_used_are_refused(tmp_path):
    with pytest.raises(InputError, match="Correct its units"):
        integrate(
            system(PRIMITIVE), isothermal(0), lead="1d", orography=ground(tmp_path / "a.nc", 3e4), **SMALL
        )
    with pytest.raises(InputError, match="a surface that moves"):
        integrate(
            system(PRIMITIVE),
            isothermal(0),
            lead="1d",
            orography=ground(tmp_path / "b.nc"),
            lower_boundary="rigid",
            **SMALL,
        )


@pytest.mark.parametrize("mountains", [True, False])
def test_a_start_that_stops_at_100_hpa_does_not_ring(samples, tmp_path, mountains):
    data = open_fields(sorted((samples / "ncep").glob("*.nc")))
    thinned = data.sel(level=[1000, 850, 700, 500, 300, 200, 100]).thin(lat=2, lon=2)
    OROGRAPHY.fetch(ROOT / "results/cache/orography.nc")
    orography = str(ROOT / "results/cache/orography.nc") if mountains else "none"
    model = load_equation(ROOT / "config/primitive-with-drag.json")
    forecast = integrate(model, thinned, free=True, start=0, lead="48h", every="3h", orography=orography)
    height = forecast.fields["Phi"].sel(level=500)
    tropics = height.where(abs(height["lat"]) <= 20).mean(["lat", "lon"]).values
    frames = np.arange(len(tropics))
    assert np.std(tropics - np.polyval(np.polyfit(frames, tropics, 1), frames)) < 30
