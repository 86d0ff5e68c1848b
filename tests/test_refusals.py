"""Bad input exits with status 2, names its cause, and writes nothing."""

import numpy as np
import pytest

from tests.flows import save


def projected(dataset):
    dataset = dataset.assign(crs=((), 0, {"grid_mapping_name": "lambert_conformal_conic"}))
    return dataset.assign({name: dataset[name].assign_attrs(grid_mapping="crs") for name in ("u", "v")})


BAD_DATA = {
    "the minimum is 5": lambda d: d.isel(time=slice(3)),
    "single time": lambda d: d.isel(time=0),
    "duplicate times": lambda d: d.isel(time=[0, 1, 2, 3, 3, 4, 5, 6]),
    "'v' lies on another grid": lambda d: d.assign(v=d.v.rename(latitude="slat").isel(slat=slice(1, None))),
    "lambert_conformal_conic": projected,
    "is constant": lambda d: d.assign(u=d.u.copy(data=np.full(d.u.shape, 7.0))),
    "touch missing values": lambda d: d.where(d.longitude % 20 != 0),
    "is too small": lambda d: d.isel(time=slice(6), latitude=slice(9, 16), longitude=slice(7)),
    "axes swapped": lambda d: d.assign_coords(
        latitude=d.latitude.assign_attrs(units="degrees_east"),
        longitude=d.longitude.assign_attrs(units="degrees_north"),
    ),
    "Choose --level from: 200, 300": lambda d: d.isel(level=[0, 2]),
}


@pytest.fixture
def refusal(command, tmp_path):
    def run(*arguments):
        result = command("discover", "--lhs", "dt(u)", "--level", 250, "--json", "out.json", *arguments)
        assert (result.status, result.out) == (2, "")
        assert not (tmp_path / "out.json").exists()
        return result.err

    return run


@pytest.mark.parametrize("message", BAD_DATA)
def test_unusable_data(atmosphere, refusal, tmp_path, message):
    assert message in refusal(save(BAD_DATA[message](atmosphere), tmp_path / "data.nc"))


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
@pytest.mark.parametrize("share", [0.0001, 0.5, 0.98])
def test_truncated_files(atmosphere, refusal, tmp_path, kind, share):
    path = save(atmosphere, tmp_path / "data.nc", format=kind)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert "truncated" in refusal(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"<html>Sign in</html>", "is not NetCDF"),
        (b"PK\3\4cut", "corrupt"),
        (b"GRIB\0", "corrupt"),
    ],
)
def test_files_that_hold_no_data(refusal, tmp_path, content, message):
    (tmp_path / "data.nc").write_bytes(content)
    assert message in refusal("data.nc")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--term", "f*vv"], "Did you mean 'v'"),
        (["--term", "dx(u"], "Cannot parse"),
        (["--support", "time=four"], "whole numbers"),
        (["--map", "u=nothing"], "which the data lack"),
        (["--time-unit", "furlongs"], "Unknown --time-unit"),
        (["--library", "standard", "--max-degree", 8, "--max-order", 8], "limit is 400"),
        (["missing.nc"], "no file 'missing.nc'"),
        (["copy.nc"], "--runs"),
    ],
)
def test_bad_options(atmosphere, refusal, tmp_path, arguments, message):
    save(atmosphere, tmp_path / "copy.nc")
    assert message in refusal(save(atmosphere, tmp_path / "data.nc"), *arguments)


def test_an_input_is_never_overwritten(burgers, command, tmp_path):
    before = save(burgers, tmp_path / "data.nc").read_bytes()
    result = command("discover", "data.nc", "--lhs", "dt(u)", "--json", "./data.nc")
    assert result.status == 2 and "overwrite an input" in result.err
    assert (tmp_path / "data.nc").read_bytes() == before
