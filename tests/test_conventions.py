"""Archives' conventions, each on a file that the test writes."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

from atmosindy import InputError, discover, evaluate, open_fields
from tests import flows
from tests.flows import MOMENTUM, circle, drifting, save


def fit(data, **options):
    return discover(data, "dt(u)", **{"level": 250, "resamples": 0} | options)


def stored(path, values, dtype, **attributes):
    """What a variable with exactly these numbers and attributes reads as."""
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("x", len(values))
        variable = file.createVariable("q", dtype, ("x",), fill_value=attributes.pop("_FillValue", None))
        variable.set_auto_maskandscale(False)
        variable.setncatts(attributes)
        variable[:] = np.array(values).astype(dtype)
    return open_fields(path).q.values.tolist()


NAN = float("nan")


@pytest.mark.parametrize(
    ("values", "dtype", "attributes", "meant"),
    [
        ([-999, 0, 200], "f4", {"valid_range": np.float32([-125, 160])}, [NAN, 0, NAN]),
        ([-1, 5, 9], "f8", {"valid_min": 0.0}, [NAN, 5, 9]),
        ([10, 30], "i2", {"valid_max": np.int16(20), "scale_factor": 0.5}, [5, NAN]),
        ([10, 30, 50], "i2", {"valid_range": np.float32([0, 20]), "scale_factor": 0.5}, [5, 15, NAN]),
        ([-32767, 4], "i2", {"scale_factor": 0.5, "add_offset": 1.0}, [NAN, 3]),
        ([9.969209968386869e36, 1], "f4", {}, [NAN, 1]),
        ([-1, -56, 7], "i1", {"_Unsigned": "true", "_FillValue": np.int8(-1)}, [NAN, 200, 7]),
        ([-127, 1], "i1", {}, [-127, 1]),
        ([-9, -8, 1e20, 2], "f4", {"missing_value": [-9.0, -8.0, 1e20]}, [NAN, NAN, NAN, 2]),
    ],
)
def test_what_marks_a_value_as_missing(tmp_path, values, dtype, attributes, meant):
    assert stored(tmp_path / "q.nc", values, dtype, **attributes) == pytest.approx(meant, nan_ok=True)


def test_files_with_bounds_and_different_units_of_level_merge(atmosphere, tmp_path):
    for index, name in enumerate(atmosphere):
        part = atmosphere[[name]].assign(time_bnds=(("time", "x"), np.zeros((atmosphere.sizes["time"], 2))))
        if index % 2:
            part = part.rename(level="plev").assign_coords(
                plev=("plev", 100 * atmosphere.level.values, {"units": "Pa"})
            )
        save(part, tmp_path / f"{name}.nc")
    surface = atmosphere["T"].isel(level=0, drop=True).to_dataset(name="tas")
    save(
        surface.assign_coords(sigma=((), 0.995, {"standard_name": "atmosphere_sigma_coordinate"})),
        tmp_path / "tas.nc",
    )
    merged = open_fields(tmp_path / "*.nc")
    assert merged.u.shape == atmosphere.u.shape and merged.tas.ndim == 3
    assert fit(merged).coefficients == pytest.approx(MOMENTUM, rel=2e-3)


def test_the_grid_is_that_of_the_fields_that_are_used(atmosphere):
    bigger = xr.DataArray(np.ones((14, 4, 37, 72)), dims=("time", "ilev", "latitude", "longitude"))
    assert fit(atmosphere.assign(flux=bigger)).coefficients == pytest.approx(MOMENTUM, rel=2e-3)
    with_surface = atmosphere.assign(skin=atmosphere["T"].isel(level=0, drop=True))
    assert evaluate(with_surface, "dx(skin)").ndim == 3


@pytest.mark.parametrize("unit", ["Hectopascal(hPa)", "millibars", "hectopascals", "100 Pa"])
def test_spellings_of_pressure(atmosphere, unit):
    data = atmosphere.assign_coords(level=("level", atmosphere.level.values, {"units": unit}))
    assert fit(data).coefficients == pytest.approx(MOMENTUM, rel=2e-3)


@pytest.mark.parametrize(
    ("values", "attributes"), [([200, 250, 300], {"units": "hpasc"}), ([20, 25, 30], {})]
)
def test_levels_that_cannot_be_read_are_a_question(atmosphere, values, attributes):
    data = atmosphere.assign_coords(level=("level", values, attributes))
    with pytest.raises(InputError, match="If they are pressures"):
        fit(data, level=values[1])
    assert fit(data, units={"level": "hPa" if attributes else "kPa"}).coefficients == pytest.approx(
        MOMENTUM, rel=2e-3
    )


def test_long_names_count_beside_the_right_units_and_impostors_do_not(atmosphere, command, tmp_path):
    names = {
        "u": "u-component of wind",
        "v": "v wind",
        "omega": "Pressure vertical velocity",
        "Phi": "Geopotential",
    }
    data = atmosphere.copy(deep=True)
    for name, text in names.items():
        data[name].attrs["long_name"] = text
    data = data.rename({name: f"VAR_{index}" for index, name in enumerate(names)})
    data["zeta"] = atmosphere["T"].assign_attrs(units="m")
    data["T"].attrs["standard_name"] = "air_potential_temperature"
    equation = fit(data)
    assert equation.coefficients == pytest.approx(MOMENTUM, rel=2e-3)
    assert "dx(T)" not in [one.name for one in equation.candidates]
    rows = [line.split()[:2] for line in command("inspect", save(data, tmp_path / "a.nc")).out.splitlines()]
    assert ["zeta", "-"] in rows and ["T", "-"] in rows and ["VAR_2", "omega"] in rows


def test_dz_points_up_on_a_depth_axis():
    rising = drifting({"t": np.linspace(0, 2, 40), "z": circle(48)}, [0.7])
    data = rising.assign_coords(z=("z", -rising.z.values, {"positive": "down"})).rename(z="depth")
    assert discover(data, "dt(q)").coefficients == pytest.approx({"dz(q)": -0.7}, rel=1e-3)


def test_means_over_time_are_never_complete(burgers):
    equation = discover(
        burgers.assign(u=burgers.u.assign_attrs(cell_methods="area: mean time: mean")), "dt(u)"
    )
    assert equation.verdict == "approximate" and "eddies" in str(equation)


def test_the_radius_comes_from_the_grid_mapping(atmosphere):
    small = atmosphere.assign(
        crs=((), 0, {"grid_mapping_name": "latitude_longitude", "earth_radius": 6.371e6 / 2})
    )
    small["u"] = small.u.assign_attrs(grid_mapping="crs")
    assert np.allclose(evaluate(small, "dy(u)", level=250), 2 * evaluate(atmosphere, "dy(u)", level=250))


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_months_since(tmp_path, calendar):
    months = ("time", np.arange(4.0), {"units": "months since 2000-1-16", "calendar": calendar})
    path = save(xr.Dataset({"q": ("time", np.ones(4))}, {"time": months}), tmp_path / "q.nc")
    assert str(open_fields(path).time.values[2]).startswith("2000-03-16")


def test_the_field_that_empties_the_windows_is_named(atmosphere):
    with pytest.raises(InputError, match="'omega' is missing at 100%"):
        fit(atmosphere.assign(omega=atmosphere.omega.where(atmosphere.level != 250)))


def test_dates_and_a_box_across_the_seam(atmosphere, command, tmp_path):
    path = save(atmosphere, tmp_path / "a.nc")
    choice = ["--time", "2020-01-01T02/2020-01-01T12", "--box", "-60,60,300,120"]
    assert (
        command("discover", path, "--lhs", "dt(u)", "--level", 250, *choice, "--json", "u.json").status == 0
    )
    part = evaluate(path, "u", level=250, time="2020-01-01T02/2020-01-01", box=[-60, 60, -60, 120])
    assert part.shape == (12, 25, 37) and part.longitude.values[[0, -1]].tolist() == [300, 120]
    assert np.array_equal(part, atmosphere.u.sel(level=250, **{name: part[name] for name in part.dims}))
    with pytest.raises(InputError, match="span 2020-01-01T00:00/2020-01-01T13:00"):
        fit(path, time="2021-01-01/2021-02-01")


def on_a_map(width, **mapping):
    data = drifting({"t": np.linspace(0, 2, 30), "y": circle(32), "x": circle(32)}, [0.5, -1])
    for name, origin in (("x", mapping.get("false_easting", 0)), ("y", 0)):
        described = {"units": "m", "standard_name": f"projection_{name}_coordinate"}
        data[name] = (name, origin + (data[name].values / (2 * np.pi) - 0.5) * width, described)
    return data.assign(q=data.q.assign_attrs(grid_mapping="crs"), crs=((), 0, mapping))


UTM = {
    "grid_mapping_name": "transverse_mercator", "scale_factor_at_central_meridian": 0.9996,
    "false_easting": 5e5,
    "longitude_of_central_meridian": 9.0, "latitude_of_projection_origin": 0.0,
}  # fmt: skip


def test_a_small_projected_grid_is_flat_and_a_large_one_keeps_its_metric():
    equation = discover(on_a_map(4e5, **UTM), "dt(q)")
    assert equation.coefficients == pytest.approx(
        {"dx(q)": 4e5 / 2 / np.pi, "dy(q)": -2e5 / 2 / np.pi}, rel=1e-3
    )
    assert "constant to within 0.02%" in " ".join(equation.notes)
    wide = on_a_map(8e6, **UTM)
    assert "curvilinear" in str(discover(wide, "dt(q)", time_unit="s").data.geometry).lower()


def test_a_staggered_grid_of_no_known_model_is_refused_with_a_remedy(atmosphere):
    staggered = atmosphere.assign(v=atmosphere.v.rename(latitude="slat").interp(slat=np.arange(-87.5, 88, 5)))
    with pytest.raises(InputError, match="staggered") as caught:
        fit(staggered)
    assert "data['v'].interp(slat=data['latitude'])" in str(caught.value)
    mended = staggered.assign(v=staggered["v"].interp(slat=staggered["latitude"], method="cubic"))
    assert fit(mended.drop_vars("slat")).coefficients["f*v"] == pytest.approx(1, abs=0.02)


def grib_file(path, messages):
    import eccodes

    with path.open("wb") as file:
        for keys in messages:
            message = eccodes.codes_grib_new_from_samples("regular_ll_pl_grib1")
            eccodes.codes_set_key_vals(
                message,
                {"localDefinitionNumber": 1, "shortName": "u", "dataDate": 20200101, "dataTime": 0} | keys,
            )
            eccodes.codes_write(message, file)
    return path


@pytest.mark.parametrize(
    ("messages", "sizes"),
    [
        ([{"type": "an"}, {"type": "fc", "step": 3}, {"type": "an", "dataTime": 600}], {"valid_time": 3}),
        (
            [{"type": kind, "stream": "enfo", "number": n} for n, kind in enumerate(("cf", "pf", "pf"))],
            {"number": 3},
        ),
        (
            [{"type": "fc", "dataTime": run, "step": step} for run in (0, 600) for step in (0, 6)],
            {"run": 2, "valid_time": 3},
        ),
    ],
)
def test_mixed_grib(tmp_path, messages, sizes):
    found = open_fields(grib_file(tmp_path / "mixed.grib", messages)).u.sizes
    assert {name: size for name, size in found.items() if not name.endswith("itude")} == sizes


def on_model_levels(kind, count=30):
    """T ∝ p^0.2 over hills, and a wind that converges evenly through the column."""
    data = flows.atmosphere(hours=2).isel(level=0, drop=True)
    lat, lon = np.radians(data.latitude), np.radians(data.longitude)
    ps = (9e4 + 8e3 * np.cos(lat) ** 2 * np.sin(2 * lon) + 0 * data.u).transpose(*data.u.dims)
    eta = xr.DataArray((np.arange(count) + 0.5) / count, dims="lev")
    b = eta if kind == "sigma" else eta**2
    p = (eta - b) * 1e5 + b * ps
    terms = {"sigma": "sigma: lev ps: PS", "hybrid": "a: hyam b: hybm p0: P0 ps: PS", "table": ""}[kind]
    fields = {
        "T": (290 * (p / 1e5) ** 0.2, "K"),
        "u": (10 * np.cos(lat) * np.sin(lon) + 0 * p, "m/s"),
        "v": (0 * p, "m/s"),
        "PS": (ps, "Pa"),
        "PHIS": (287.05 * 290 / 0.2 * (1 - (ps.isel(time=0, drop=True) / 1e5) ** 0.2), "m2/s2"),
    }
    order = ("time", "lev", "latitude", "longitude")
    result = xr.Dataset(
        {
            k: v.transpose(*order, missing_dims="ignore").drop_attrs(deep=False).assign_attrs(units=u)
            for k, (v, u) in fields.items()
        }
    )
    if kind == "table":
        return result.assign_coords(lev=("lev", np.arange(1, count + 1), {"long_name": "model level number"}))
    result = result.assign(hyam=eta - b, hybm=b, P0=((), 1e5, {"units": "Pa"}))
    return result.assign_coords(lev=("lev", eta.values, {"formula_terms": terms}))


@pytest.mark.parametrize("row", ["2,n/a,0.5", '2,"2,000.5",0.5', "2,2,000.5,0.5", "2,nan,0.5"])
def test_a_damaged_row_of_hybrid_coefficients_is_not_passed_over(row, tmp_path):
    (table := tmp_path / "ab.csv").write_text(f"n,a,b\n1,0,0\n{row}\n3,0,1\n")
    path = save(on_model_levels("table"), tmp_path / "model.nc")
    with pytest.raises(InputError, match="Line 3 of"):
        open_fields(path, to_pressure=[500], hybrid_coefficients=str(table))


@pytest.mark.parametrize("kind", ["sigma", "hybrid", "table"])
def test_model_levels_go_to_pressure_with_phi_and_omega(kind, tmp_path):
    data, options = on_model_levels(kind), {"to_pressure": [300, 500, 900]}
    if kind == "table":
        eta = (np.arange(30) + 0.5) / 30
        rows = "".join(f"{n};{1e5 * (e - e * e)};{e * e}\n".replace(".", ",") for n, e in enumerate(eta, 1))
        (tmp_path / "ab.csv").write_text("n;a [Pa];b\n" + rows, "utf-16")
        options["hybrid_coefficients"] = str(tmp_path / "ab.csv")
    path = save(data.isel(lev=slice(None, None, -1)), tmp_path / "model.nc")
    ratio = np.array([0.3, 0.5, 0.9])[:, None, None, None]
    temperature, phi, omega = (evaluate(path, name, level="all", **options) for name in ("T", "Phi", "omega"))
    assert np.nanmax(np.abs(temperature - 290 * ratio**0.2)) < 0.01
    assert np.nanmax(np.abs(phi - 287.05 * 290 / 0.2 * (1 - ratio**0.2))) < 5
    exact = -1e5 * ratio * 10 * np.cos(np.radians(omega.longitude.values)) / 6.371e6
    assert np.nanmax(np.abs(omega - exact)) < 2e-3 * np.abs(exact).max()
    assert np.array_equal(
        np.isnan(temperature[2]), data.PS.sel(latitude=temperature.latitude) < 9e4 * (1 - 1e-6)
    )


def test_missing_formula_terms_are_named():
    data = on_model_levels("hybrid").drop_vars(["hyam", "hybm"])
    with pytest.raises(InputError, match="hyam, hybm are missing"):
        evaluate(data, "T", to_pressure=[500])
    with pytest.raises(InputError, match="model levels; see `to_pressure`"):
        evaluate(data, "dp(T)", level=float(data.lev[3]))
