"""The file's word outranks a convention or a guess, and nothing is changed in silence."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import savemat

from atmosindy import InputError, discover, evaluate, open_fields
from atmosindy.forecast.free.terrain_coupling import read_orography
from tests import flows, layouts


def advection(data, **options):
    return discover(data, "dt(q)", terms=["advect(q)"], resamples=0, **options).coefficients["advect(q)"]


def with_true_winds(data, grid, names):
    lon, lat = grid.places()
    ahead = {"eastward_wind": (lon + 1e-4, lat), "northward_wind": (lon, lat + 1e-4)}
    for name, (standard_name, place) in zip(names, ahead.items(), strict=True):
        wind = layouts.wind_towards(lon, lat, *place)
        attributes = data["q"].attrs | {"standard_name": standard_name, "units": "m s^{-1}"}
        dimensions = (data["q"].dims[0], *data["q"].dims[-2:])
        data = data.assign({name: (dimensions, wind, attributes)})
    return data


def test_eastward_winds_are_not_turned_twice():
    data = with_true_winds(layouts.wrf().isel(bottom_top=0), layouts.lambert(), "UV")
    assert advection(data) == pytest.approx(-1, rel=0.01)


def test_eastward_winds_are_turned_on_a_flat_map_whose_origin_is_in_kilometres():
    grid = layouts.Map("+proj=lcc +lat_1=45 +lat_2=46 +lat_0=45 +x_0=4e6", step=1.5e4, centre=(4e5, 6.3e6))
    data = with_true_winds(layouts.cf(grid), grid, ("ua", "va"))
    del data["crs"].attrs["crs_wkt"]
    data["crs"].attrs["false_easting"] = 4000.0
    data = data.assign_coords(
        {name: (data[name] / 1e3).assign_attrs(data[name].attrs, units="km") for name in "xy"}
    )
    assert advection(data) == pytest.approx(-1, rel=0.01)


@pytest.mark.parametrize("layout", [layouts.wrf, layouts.roms, layouts.nemo])
def test_a_dialect_gives_the_fields_of_its_layout_relabelled_in_cf(layout, tmp_path):
    parts = layout()
    parts = [parts] if isinstance(parts, xr.Dataset) else list(parts)
    paths = [flows.save(part, tmp_path / f"{number}.nc") for number, part in enumerate(parts)]
    native = open_fields(paths)
    relabelled = native.load().rename_dims({name: f"{name}_cf" for name in native["q"].dims[-2:]})
    relabelled.attrs = {key: value for key, value in native.attrs.items() if key == "earth_radius"}
    level = {"level": 1} if layout is layouts.wrf else {"level": "all"}
    for term in ("q", "u", "v"):
        expected = evaluate(native, term, **level).values
        np.testing.assert_allclose(evaluate(relabelled, term, **level).values, expected)
        for order in itertools.islice(itertools.permutations(paths), 1, 3):
            np.testing.assert_array_equal(evaluate(open_fields(order), term, **level).values, expected)


def mpas(tmp_path, **output_attributes):
    latitude = np.arcsin(np.linspace(-0.99, 0.99, 400))
    longitude = np.arange(400) * 2.399963 % (2 * np.pi)
    mesh = xr.Dataset(
        {"latCell": ("nCells", latitude), "lonCell": ("nCells", longitude)}, attrs={"sphere_radius": 1.0}
    )
    wind = (("Time", "nCells"), np.cos(latitude) * np.ones((14, 1)), {"units": "m s^{-1}"})
    output = xr.Dataset({"uReconstructZonal": wind}, {"Time": layouts.TIMES}, output_attributes)
    return [flows.save(mesh, tmp_path / "mesh.nc"), flows.save(output, tmp_path / "output.nc")]


def test_the_output_outranks_its_mesh_and_a_unit_sphere_is_refused(tmp_path):
    paths = mpas(tmp_path, sphere_radius=6.4e6)
    assert [open_fields(order).attrs["sphere_radius"] for order in (paths, paths[::-1])] == [6.4e6] * 2
    with pytest.raises(InputError, match="radius is 1"):
        evaluate(open_fields(mpas(tmp_path)), "u")


def test_files_that_disagree_or_move_are_refused(tmp_path):
    data = layouts.wrf()
    early, late = data.isel(Time=slice(7)), data.isel(Time=slice(7, None))
    for change, message in (
        (late.assign_attrs(MAP_PROJ=2), "disagree on the attribute MAP_PROJ"),
        (late.assign_coords(XLONG=late["XLONG"] + 2), "moving nest"),
    ):
        with pytest.raises(InputError, match=message):
            open_fields([flows.save(early, tmp_path / "a.nc"), flows.save(change, tmp_path / "b.nc")])


def test_a_temperature_that_says_so_is_not_a_perturbation():
    data = layouts.wrf()
    data["T"] = (280 + data["q"]).assign_attrs(standard_name="air_temperature", units="K")
    np.testing.assert_allclose(evaluate(data, "T", level=1), data["T"][:, 1])


def test_a_part_of_healpix_lies_where_its_indices_say():
    healpix = pytest.importorskip("ducc0.healpix")
    cells = np.arange(3 * 16**2)
    colatitude = healpix.Healpix_Base(16, "NEST").pix2ang(cells)[:, 0]
    data = xr.Dataset(
        {"q": ("cell", np.cos(colatitude))}, {"cell": cells}, {"healpix_order": "nest", "healpix_nside": 16}
    )
    q = open_fields(data)["q"]
    assert abs(q - np.sin(np.radians(q["latitude"]))).median() < 1e-3


@pytest.mark.parametrize(
    ("lowest", "highest", "message"), [(0, 1, "land mask"), (5000, 5900, "pressure level")]
)
def test_an_orography_must_be_ground(lowest, highest, message):
    axes = {"lat": np.linspace(-80, 80, 9), "lon": np.arange(0, 360, 30.0)}
    heights = np.linspace(lowest, highest, 108).reshape(9, 12)
    with pytest.raises(InputError, match=message):
        read_orography(xr.Dataset({"hgt": (tuple(axes), heights, {"units": "m"})}, axes))


def table(tmp_path, heading, rows):
    path = tmp_path / "table.csv"
    path.write_text("\n".join([heading, *rows]))
    return open_fields(path)


@pytest.mark.parametrize(
    ("heading", "rows", "seconds"),
    [
        ("time (mm:ss),a", ["00:50,1", "01:00,2", "01:10,3"], 10),
        ("time,a", ["23:58:00,1", "00:00:00,2", "00:02:00,3"], 120),
        ("date,time,a", ["2024-03-01,11:00 PM,1", "2024-03-02,12:00 AM,2", "2024-03-02,01:00 AM,3"], 3600),
        ("date,hour,a", ["2024-03-01,23,1", "2024-03-02,0,2", "2024-03-02,1,3"], 3600),
        ("year,doy,a", ["2001,365,1", "2002,1,2", "2002,2,3"], 86400),
        ("date,a", ["30/12/68,1", "31/12/68,2", "01/01/69,3"], 86400),
        ("date (mm/dd/yyyy),a", ["01/02/2020,1", "01/03/2020,2", "01/04/2020,3"], 86400),
    ],
)
def test_times_as_they_are_typed(tmp_path, heading, rows, seconds):
    a = table(tmp_path, heading, rows)["a"]
    assert a.values.tolist() == [1, 2, 3]
    assert (np.diff(a[a.dims[0]].values) / np.timedelta64(1, "s")).tolist() == [seconds] * 2


@pytest.mark.parametrize(
    ("heading", "rows"),
    [
        ("t,n", ['0.5,"2,000"', '1.5,"1,234,567"', "2.5,3.5"]),
        ("t;n", ["0,5;2.000", "1,5;1.234.567", "2,5;3,5"]),
        ("t;n", ["0,5;2 000", "1,5;1 234 567", "2,5;3,5"]),
    ],
)
def test_thousands(tmp_path, heading, rows):
    assert table(tmp_path, heading, rows)["n"].values.tolist() == [2000, 1234567, 3.5]


def test_two_readings_are_named_and_a_bad_cell_has_its_row(tmp_path):
    with pytest.raises(InputError, match=r"2000 or 2\.000"):
        table(tmp_path, "t;n", ["0;2,000", "1;2,100", "2;2,200"])
    with pytest.raises(InputError, match=r"row 6 .* '4o'"):
        table(tmp_path, "t,n", ["0,1", "", "1,2", "2,3", "3,4o", "4,5"])


def test_structures_keep_their_signals(tmp_path):
    time = np.linspace(0, 1, 9)
    signals = {"Angle": np.sin(9 * time), "Speed": np.cos(9 * time)}
    savemat(
        tmp_path / "a.mat",
        {name: {"time": time, "signals": {"values": one}} for name, one in signals.items()},
    )
    assert {name: one.values.tolist() for name, one in open_fields(tmp_path / "a.mat").items()} == {
        name: one.tolist() for name, one in signals.items()
    }


def test_totals_since_midnight_are_differenced_and_those_of_a_step_are_not():
    rain = pd.Series(
        np.random.default_rng(0).exponential(size=96), pd.date_range("2020-06-01T01", periods=96, freq="h")
    )
    since_midnight = rain.groupby(np.arange(96) // 24).cumsum()
    for stored in (rain, since_midnight, rain.cumsum()):
        data = xr.Dataset({"tp": ("time", stored.values, {"GRIB_stepType": "accum"})}, {"time": rain.index})
        np.testing.assert_allclose(open_fields(data)["tp"][1:], rain[1:])


def line(seed, frames=100):
    return flows.drifting({"t": np.linspace(0, 4, frames), "x": flows.circle(128)}, [0.7], 0.1, seed)


def spiked(data, frames, seed=0):
    data = data.copy(deep=True)
    random = np.random.default_rng(seed)
    data["q"].values[random.choice(frames, 40), random.integers(4, 124, 40)] += 30
    return data


def test_the_order_of_runs_does_not_hide_their_damage():
    runs = [line(0), spiked(line(1), np.arange(4, 96))]
    for order in (runs, runs[::-1]):
        equation = discover(order, "dt(q)", resamples=0)
        assert equation.coefficients == pytest.approx({"dx(q)": -0.7, "dxx(q)": 0.1}, rel=2e-3)
        assert any("spikes" in note and "repair=False" in note for note in equation.notes)
    assert not any("spikes" in note for note in discover(runs, "dt(q)", resamples=0, repair=False).notes)


@pytest.mark.parametrize("start", [10, 280, 540])
def test_damage_is_mended_wherever_it_lies(start, monkeypatch):
    monkeypatch.setattr("atmosindy.discovery.subsample.SUBSAMPLE_SIZE", 20_000)
    equation = discover(spiked(line(0, 600), start + np.arange(50)), "dt(q)", resamples=0)
    assert equation.coefficients == pytest.approx({"dx(q)": -0.7, "dxx(q)": 0.1}, rel=2e-3)
    assert any("spikes" in note for note in equation.notes)


def test_point_sources_that_the_potential_answers_are_kept():
    random = np.random.default_rng(0)
    sources = np.zeros((64, 64))
    sources[tuple(random.integers(3, 61, (2, 30)))] = 100 * random.choice([-1, 1], 30)
    sources -= sources.mean()
    k = 2 * np.pi * np.fft.fftfreq(64, 0.1)
    squares = np.where((k[:, None] ** 2 + k**2) > 0, k[:, None] ** 2 + k**2, np.inf)
    potential = np.fft.ifft2(2 * np.fft.fft2(sources) / squares).real
    data = xr.Dataset(
        {"u": (("y", "x"), potential), "q": (("y", "x"), sources)}, dict.fromkeys("yx", 0.1 * np.arange(64))
    )
    equation = discover(data, "lap(u)", terms=["q", "u"], periodic=["x", "y"])
    assert equation.coefficients == pytest.approx({"q": -2}, rel=0.01)


def test_showers_that_the_store_answers_are_neither_spikes_nor_noise():
    random = np.random.default_rng(0)
    rain = 1 + 40 * random.exponential(size=(100, 16, 16)) * (random.random((100, 16, 16)) < 0.02)
    store = np.full_like(rain, 20)
    for frame in range(1, len(rain)):  # The exact solution, with the rain held over each step.
        store[frame] = 20 * rain[frame - 1] + (store[frame - 1] - 20 * rain[frame - 1]) * np.exp(-0.05)
    axes = {name: np.arange(float(size)) for name, size in zip("tyx", rain.shape, strict=True)}
    equation = discover(xr.Dataset({"S": (list(axes), store), "P": (list(axes), rain)}, axes), "dt(S)")
    assert equation.coefficients == pytest.approx({"P": 1, "S": -0.05}, rel=0.01)
    assert equation.trustworthy and equation.noise.get("P", 0) == 0


def test_stations_in_long_form_with_a_spike(tmp_path):
    random = np.random.default_rng(0)
    t, x, y = np.broadcast_arrays(np.linspace(0, 3, 30)[:, None], *random.uniform(0, 6, (2, 1, 150)))
    q = np.sin(x - 0.8 * t + y) + np.cos(0.6 * (x - 0.8 * t) - y) + np.sin(1.3 * (x - 0.8 * t))
    q[11, 7] = 999
    pd.DataFrame({"t": t.ravel(), "x": x.ravel(), "y": y.ravel(), "q": q.ravel()}).to_csv(
        tmp_path / "s.csv", index=False
    )
    equation = discover(tmp_path / "s.csv", "dt(q)", terms=["dx(q)", "dy(q)", "q"])
    assert equation.coefficients == pytest.approx({"dx(q)": -0.8}, rel=0.01)


def test_an_option_without_effect_is_noted(command):
    flows.save(line(0).assign_coords(t=np.datetime64("2020-01-01", "s") + np.arange(100)), Path("a.nc"))
    fit = command("discover", "a.nc", "--lhs", "dt(q)", "--time-unit", "hours", "--json", "q.json")
    assert "--time-unit had no effect" in fit.out
    forecast = command("forecast", "q.json", "a.nc", "--steps", "2", "--truncation", "21")
    assert "--truncation had no effect, since it needs --free" in forecast.out
