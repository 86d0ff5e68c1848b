"""Zarr stores on a loopback server, laid out as WeatherBench 2's and ARCO-ERA5's are."""

import logging
import re
import shlex
import shutil

import pytest

from atmosindy import InputError, discover, evaluate, open_fields
from atmosindy.io import buckets, cloud, large_chunks
from tests.flows import MOMENTUM
from tests.stand_ins import SECRET, Bucket, serving, write_store

FIT = {"lhs": "dt(u)", "level": 250, "time": "2020-01-01T08/2020-01-01T23"}


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    folder = tmp_path_factory.mktemp("buckets")
    for layout in ("weatherbench", "arco"):
        write_store(folder / "era5" / layout, layout, hours=24)
    return folder


@pytest.fixture
def bucket(root, monkeypatch):
    monkeypatch.setattr(cloud, "FIRST_PAUSE_SECONDS", 0.001)
    with serving(Bucket) as server:
        server.root, server.times, server.store = root, 0, f"{server.url}/era5/weatherbench"
        for name in ("STORAGE_EMULATOR_HOST", "AWS_ENDPOINT_URL"):
            monkeypatch.setenv(name, server.url)
        yield server


@pytest.mark.parametrize(("layout", "chunks"), [("weatherbench", {1, 2}), ("arco", set(range(56, 72)))])
def test_only_the_chunks_that_are_needed_are_read_once_and_announced(bucket, caplog, layout, chunks):
    equation = discover(f"{bucket.url}/era5/{layout}", **FIT)
    assert equation.coefficients == pytest.approx(MOMENTUM, rel=2e-3)
    read = [match for path in bucket.asked if (match := re.search(r"/(\w+)/(\d+)\.0\.0(\.0)?$", path))]
    assert {int(match[2]) for match in read} == chunks
    assert len({match[0] for match in read}) == len(read)
    # WeatherBench 2 adds the surface pressure, and one look at its divergence, which is then derived.
    fitted = [match for match in read if match[1] not in ("surface_pressure", "divergence")]
    assert len(fitted) == 5 * len(chunks)
    maps = 5 * 3 + (layout == "weatherbench")
    assert f"({maps * 16 * 37 * 72 * 4:,} bytes" in caplog.text


@pytest.mark.parametrize("scheme", ["gs", "s3"])
def test_the_command_that_inspect_suggests_for_a_bucket_runs(bucket, command, scheme):
    printed = command("inspect", f"{scheme}://era5/arco").out
    assert "2020-01-01T00:00 to 2020-01-01T23:00" in printed
    assert not [path for path in bucket.asked if path.endswith(".0.0")]
    result = command(*shlex.split(printed.splitlines()[-1])[1:])
    assert "-1 advect(u) + 1 f*v" in result.out and "bytes" in result.err


@pytest.mark.parametrize("fault", [503, 429, "truncated", "slow"])
def test_a_passing_failure_is_tried_again(bucket, fault, monkeypatch):
    monkeypatch.setattr(cloud, "SILENCE_SECONDS", 0.5)
    bucket.fault, bucket.fault_for, bucket.times = fault, "vertical_velocity", 1
    equation = discover(bucket.store, **FIT)
    assert equation.coefficients == pytest.approx(MOMENTUM, rel=2e-3) and not equation.windows.dropped


@pytest.mark.parametrize(
    ("fault", "message"), [(500, "HTTP 500 in 5 tries"), (403, "refused"), ("truncated", "truncated")]
)
def test_a_lasting_failure_is_never_missing_data_and_shows_no_token(bucket, fault, message, caplog):
    caplog.set_level(logging.INFO, "atmosindy")
    bucket.fault, bucket.fault_for, bucket.times = fault, "vertical_velocity", 99
    with pytest.raises(InputError, match=message) as caught:
        discover(f"{bucket.store}?signature={SECRET}", **FIT)
    assert SECRET not in str(caught.value) + caplog.text
    assert max(map(bucket.asked.count, bucket.asked)) <= cloud.ATTEMPTS


def test_an_address_without_a_store(bucket):
    with pytest.raises(InputError, match="no Zarr store"):
        open_fields(f"{bucket.url}/era5/nothing")


def test_large_chunks_are_decoded_once_and_give_the_same_fit(bucket, monkeypatch):
    monkeypatch.setattr(large_chunks, "LARGE_CHUNK_BYTES", 1000)
    monkeypatch.setattr(cloud, "has_room", lambda folder: False)  # Every decoding is then a request.
    equation = discover(f"{bucket.url}/era5/arco", **FIT)
    assert equation.coefficients == pytest.approx(MOMENTUM, rel=2e-3)
    chunks = [path for path in bucket.asked if path.endswith(".0.0.0")]
    assert len(chunks) == len(set(chunks)) == 5 * 16


def test_s3_forbids_missing_keys_and_has_regions_and_dots(bucket, root, tmp_path, monkeypatch):
    store = tmp_path / "af-south-1/my.bucket/arco"
    shutil.copytree(root / "era5/arco", store)
    (store / "temperature/71.0.0.0").unlink()
    bucket.root, bucket.absent = tmp_path, 403
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    monkeypatch.setattr(buckets, "S3", bucket.url)
    monkeypatch.setattr(buckets, "S3_REGION", bucket.url + "/{region}")
    equation = discover("s3://my.bucket/arco", **FIT)
    assert equation.coefficients == pytest.approx(MOMENTUM, rel=2e-3) and equation.windows.dropped


def test_weatherbench_s_empty_potential_vorticity_is_derived(bucket, atmosphere):
    ours = evaluate(bucket.store, "pv", level=250, frames=(0, 2))
    assert ours.values == pytest.approx(
        evaluate(atmosphere, "pv", level=250, frames=(0, 2)).values, abs=1e-10
    )
