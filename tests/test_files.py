"""Files as they arrive: each gives the clean file's equation, or a message that settles the doubt."""

import zipfile

import numpy as np
import pytest
import xarray as xr

from atmosindy import InputError, discover, open_fields
from atmosindy.io import merging
from tests import flows
from tests.flows import MOMENTUM, save

BACKWARDS = slice(None, None, -1)


def fit(fields, **options):
    return discover(fields, "dt(u)", "momentum", **{"level": 250, "resamples": 0, **options})


@pytest.fixture(scope="module")
def clean(atmosphere):
    return pytest.approx(fit(atmosphere).coefficients, rel=1e-4)


def relabel(dataset, name, values, **attributes):
    return dataset.assign_coords({name: (name, np.asarray(values), attributes or dataset[name].attrs)})


def converted(dataset, name, factor, offset=0.0, **attributes):
    return dataset.assign({name: (dataset[name] * factor + offset).drop_attrs().assign_attrs(attributes)})


def centred(dataset):
    return relabel(dataset, "longitude", (dataset.longitude + 180) % 360 - 180).sortby("longitude")


def with_end_column(dataset):
    return relabel(dataset.isel(longitude=[*range(72), 0]), "longitude", np.arange(0, 361, 5.0))


def as_height(dataset):
    return converted(dataset, "Phi", 1 / 9.80665, units="m")


def current_cds(dataset):
    dataset = dataset.rename(time="valid_time", level="pressure_level", omega="w", Phi="z", T="t")
    return dataset.assign_coords(number=0, expver=("valid_time", ["0001"] * 14)).isel(latitude=BACKWARDS)


def expver_dimension(dataset):
    early = dataset.time < dataset.time[9]
    both = xr.concat([dataset.where(early), dataset.where(~early)], "expver").assign_coords(expver=[1, 5])
    return both.rename(omega="w", Phi="z", T="t").transpose("time", "expver", ...)


def cf_attributes_only(dataset):
    standard = {
        "u": "eastward_wind",
        "v": "northward_wind",
        "omega": "lagrangian_tendency_of_air_pressure",
        "Phi": "geopotential",
        "T": "air_temperature",
    }
    dataset = dataset.assign({k: dataset[k].assign_attrs(standard_name=v) for k, v in standard.items()})
    return dataset.rename(
        u="v", v="u", omega="a", Phi="b", T="c", time="i", level="j", latitude="x", longitude="y"
    )


SAME_DATA = {
    "dimension order": lambda d: d.transpose("longitude", "level", "time", "latitude"),
    "every axis descending": lambda d: d.isel(dict.fromkeys(d.dims, BACKWARDS)),
    "times shuffled": lambda d: d.isel(time=np.random.default_rng(0).permutation(14)),
    "no poles": lambda d: d.isel(latitude=slice(1, -1)),
    "longitude from -180": centred,
    "repeated end column": with_end_column,
    "float32 throughout": lambda d: relabel(d, "latitude", d.latitude.astype("f4")).astype("f4"),
    "levels in Pa": lambda d: relabel(d, "level", d.level * 100, units="Pa"),
    "geopotential height": as_height,
    "knots and Celsius": lambda d: converted(
        converted(d, "u", 3600 / 1852, units="knots"), "T", 1, -273.15, units="degC"
    ),
    "360-day calendar": lambda d: relabel(
        d, "time", np.arange(14), units="hours since 2000-02-29 20:00", calendar="360_day"
    ),
    "plain minutes": lambda d: relabel(d, "time", 60.0 * np.arange(14), units="minutes"),
    "current CDS": current_cds,
    "expver dimension": expver_dimension,
    "NCEP": lambda d: as_height(d).rename(
        u="uwnd", v="vwnd", Phi="hgt", T="air", latitude="lat", longitude="lon"
    ),
    "MERRA-2": lambda d: as_height(d).rename(u="U", v="V", omega="OMEGA", Phi="H", level="lev", time="TIME"),
    "CMIP": lambda d: relabel(
        as_height(d).rename(u="ua", v="va", omega="wap", Phi="zg", T="ta", level="plev"),
        "plev",
        d.level * 100,
        units="Pa",
    ).assign(time_bnds=(("time", "bnds"), np.zeros((14, 2)))),
    "attributes outrank names": cf_attributes_only,
}


@pytest.mark.parametrize("change", SAME_DATA)
def test_layouts_and_conventions(atmosphere, clean, tmp_path, change):
    assert fit(save(SAME_DATA[change](atmosphere), tmp_path / "data.nc")).coefficients == clean


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4"])
def test_netcdf_versions_in_awkward_paths(atmosphere, clean, tmp_path, kind):
    (tmp_path / "mes données [2020]").mkdir()
    path = save(atmosphere, tmp_path / "mes données [2020]/été 1.nc", format=kind)
    assert fit(path).coefficients == clean


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("version", [2, 3])
def test_zarr(atmosphere, clean, tmp_path, version):
    atmosphere.chunk(time=3).to_zarr(tmp_path / "data.zarr", zarr_format=version)
    assert fit(tmp_path / "data.zarr").coefficients == clean


def test_a_zip_named_nc(atmosphere, clean, tmp_path):
    with zipfile.ZipFile(tmp_path / "download.nc", "w") as archive:
        archive.writestr("licence.txt", "text")
        for name in atmosphere.data_vars:
            archive.write(save(atmosphere[[name]], tmp_path / "part"), f"data/{name}.nc")
    assert fit(tmp_path / "download.nc").coefficients == clean


def test_grib(atmosphere, tmp_path):
    import eccodes

    grid = {
        "Ni": 72, "Nj": 37, "iDirectionIncrementInDegrees": 5, "jDirectionIncrementInDegrees": 5,
        "latitudeOfFirstGridPointInDegrees": 90, "latitudeOfLastGridPointInDegrees": -90,
        "longitudeOfFirstGridPointInDegrees": 0, "longitudeOfLastGridPointInDegrees": 355,
        "dataDate": 20200101, "bitsPerValue": 24,
    }  # fmt: skip
    with (tmp_path / "data.grib").open("wb") as file:
        for name, short in {"u": "u", "v": "v", "omega": "w", "Phi": "z"}.items():
            for hour, level in np.ndindex(14, 3):
                message = eccodes.codes_grib_new_from_samples("regular_ll_pl_grib2")
                keys = grid | {"shortName": short, "dataTime": 100 * hour, "level": 200 + 50 * level}
                for key, value in keys.items():
                    eccodes.codes_set(message, key, value)
                eccodes.codes_set_values(message, atmosphere[name].values[hour, level, ::-1].ravel())
                eccodes.codes_write(message, file)
                if level == 0:  # Forecast files carry each field on other kinds of level too.
                    eccodes.codes_set(message, "typeOfLevel", "tropopause")
                    eccodes.codes_write(message, file)
                eccodes.codes_release(message)
    assert fit(tmp_path / "data.grib").coefficients == pytest.approx(MOMENTUM, rel=2e-3)
    assert [path.name for path in tmp_path.iterdir()] == ["data.grib"]  # no index file beside the data


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("split", ["variable", "time", "variable and time", "variable and level"])
def test_split_records_join_in_any_order(atmosphere, clean, tmp_path, monkeypatch, split, lazy):
    if lazy:
        monkeypatch.setattr(merging, "IN_MEMORY_BYTES", 0)
    parts = [atmosphere[[name]] for name in atmosphere.data_vars] if "variable" in split else [atmosphere]
    if "time" in split:
        parts = [part.isel(time=times) for part in parts for times in (slice(6), 6, slice(7, None))]
    if "level" in split:
        parts = [part.isel(level=level) for part in parts for level in range(3)]
    paths = [save(part, tmp_path / f"{index}.nc") for index, part in enumerate(parts)]
    assert fit(list(np.random.default_rng(0).permutation(paths))).coefficients == clean


def test_packed_integers_with_fill_values(atmosphere, tmp_path):
    holed = atmosphere.copy(deep=True)
    holed.u[:, :, 10:13, 20:24] = np.nan
    encoding = {
        name: {
            "dtype": "int16",
            "_FillValue": -32767,
            "add_offset": float(field.max() + field.min()) / 2,
            "scale_factor": float(field.max() - field.min()) / 65000,
        }
        for name, field in holed.data_vars.items()
    }
    equation = fit(save(holed, tmp_path / "data.nc", encoding=encoding))
    assert equation.coefficients == pytest.approx(MOMENTUM, rel=2e-3)
    assert f"{equation.windows['dropped']:,} dropped for missing values" in " ".join(str(equation).split())


@pytest.mark.parametrize("convention", [lambda d: d, centred])
@pytest.mark.parametrize("middle", [0, 180])
def test_a_region_across_the_seam(atmosphere, convention, middle):
    region = atmosphere.sel(longitude=np.sort(np.arange(middle - 90, middle + 91, 5) % 360))
    equation = fit(convention(region))
    assert equation.coefficients == pytest.approx(MOMENTUM, rel=5e-3)
    assert equation.data["axes"][-1]["size"] == 37


@pytest.mark.parametrize("damage", ["blank frame", "missing frame", "long gap"])
def test_windows_that_touch_a_gap_are_dropped_and_counted(damage):
    whole = flows.atmosphere(hours=40)
    damaged = {
        "blank frame": whole.where(whole.time != whole.time[20]),
        "missing frame": whole.drop_isel(time=20),
        "long gap": whole.drop_isel(time=range(15, 25)),
    }[damage]
    windows = {"support": 4, "stride": {"time": 1, "lat": 3, "lon": 3}}
    equation, possible = fit(damaged, **windows), fit(whole, **windows).windows["used"]
    assert equation.coefficients == pytest.approx(MOMENTUM, rel=2e-3)
    assert equation.windows["dropped"] == possible // 32 * (18 if damage == "long gap" else 9)
    assert equation.windows["used"] + equation.windows["dropped"] == possible


def test_members_are_separate_trajectories(atmosphere, tmp_path):
    members = xr.concat([atmosphere, flows.atmosphere(seed=1)], "number").assign_coords(number=[0, 1])
    equation = fit(save(members.transpose("time", "number", ...), tmp_path / "data.nc"))
    assert equation.coefficients == pytest.approx(MOMENTUM, rel=2e-3)
    assert equation.data["trajectories"] == 2


def test_model_levels_fit_without_pressure_derivatives(atmosphere):
    fields = relabel(atmosphere, "level", [74, 79, 83], long_name="model_level_number")
    equation = fit(fields, level=79)
    assert equation.coefficients["omega"] == pytest.approx(2e-3, rel=5e-3)  # minus the constant shear
    assert "omega*dp(u)" in " ".join(equation.notes)


AMBIGUOUS = {
    "--time-unit": (lambda d: d.assign_coords(time=np.arange(14)), {"time_unit": "hours"}),
    "--map u=NAME": (lambda d: d.rename(u="zonal"), {"names": {"u": "zonal"}}),
    "--map time=record": (
        lambda d: d.rename(time="record").assign_coords(record=np.arange(14)),
        {"names": {"time": "record"}, "time_unit": "h"},
    ),
    "--units z=m": (lambda d: converted(d, "Phi", 1 / 9.80665).rename(Phi="z"), {"units": {"z": "m"}}),
    "--units latitude=rad": (
        lambda d: d.assign_coords({name: np.radians(d[name].values) for name in ("latitude", "longitude")}),
        {"units": {"latitude": "rad", "longitude": "rad"}},
    ),
    "--map u=ua": (lambda d: d.rename(u="ua").assign(uwnd=d.v), {"names": {"u": "ua"}}),
}


@pytest.mark.parametrize("option", AMBIGUOUS)
def test_an_ambiguity_names_the_option_that_settles_it(atmosphere, clean, tmp_path, command, option):
    change, hints = AMBIGUOUS[option]
    path = save(change(atmosphere), tmp_path / "data.nc")
    assert option in command("discover", path, "--lhs", "dt(u)", "--library", "momentum", "--level", 250).err
    with pytest.raises(InputError, match=f"{next(iter(hints))}=") as caught:
        fit(path)
    assert "--" not in str(caught.value)
    assert fit(path, **hints).coefficients == clean
    assert fit(open_fields(path, **hints)).coefficients == clean


def test_a_guessed_unit_is_reported(atmosphere, clean):
    equation = fit(atmosphere.assign_coords(level=atmosphere.level.values))
    assert equation.coefficients == clean
    assert "read as hPa" in str(equation)


def test_a_repeated_end_of_a_periodic_axis_is_left_out():
    fields = flows.drifting({"t": np.linspace(0, 2, 40), "x": np.linspace(0, 2 * np.pi, 65)}, [1], 0.1)
    equation = discover(fields, "dt(q)", periodic=["x"])
    assert equation.coefficients == pytest.approx({"dx(q)": -1, "dxx(q)": 0.1}, rel=1e-5)


def test_an_automatic_support_narrows_between_scattered_holes(burgers):
    holed = burgers.where(np.random.default_rng(0).random(burgers.u.shape) > 0.002)
    assert discover(holed, "dt(u)").coefficients == pytest.approx(flows.BURGERS, rel=1e-3)


def test_a_name_that_no_term_can_spell_gets_an_alias(burgers):
    equation = discover(burgers.rename(u="PM2.5"), "dt(c)", names={"c": "PM2.5"})
    assert equation.coefficients == pytest.approx({"dx(c^2)": -0.5, "dxx(c)": 0.1})
