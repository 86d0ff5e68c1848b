"""The download code against stand-ins on loopback, through the real cdsapi."""

import hashlib
import io
import logging
import socket
import tarfile
from unittest import mock
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest
import requests

from atmosindy import InputError, open_fields
from atmosindy.experiments.downloads import credentials, jhtdb
from atmosindy.experiments.downloads.cds import download_day
from atmosindy.io import era5_sample
from atmosindy.io import ncep_sample as ncep
from tests.stand_ins import SECRET, Bucket, Cds, Jhtdb, boundary_layer, serving

PATIENCE = {"retries": 1, "retry_seconds": 0.01}


@pytest.fixture
def cds(monkeypatch):
    with serving(Cds) as server:
        monkeypatch.setenv("CDSAPI_URL", server.url)
        monkeypatch.setenv("CDSAPI_KEY", SECRET)
        yield server


@pytest.fixture
def turbulence(monkeypatch):
    with serving(Jhtdb) as server:
        monkeypatch.setenv("JHTDB_URL", server.url)
        monkeypatch.setenv("JHTDB_TOKEN", SECRET)
        yield server


@pytest.fixture
def dead_address():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{closed.getsockname()[1]}"


def day(path, queue_seconds=0.3):
    download_day(path, "2024-07-25", levels=[175, 200, 225], thin=2, queue_seconds=queue_seconds, **PATIENCE)


def tile(path, row=0, column=0):
    jhtdb.download_tile(path, row, column, size=7, tile=4, height=1, frames=5, **PATIENCE)
    return path


@pytest.fixture
def failure(tmp_path, caplog, capfd):
    """The message of a download that must fail, leave no file, and show no secret."""
    caplog.set_level(logging.DEBUG)

    def run(download):
        with pytest.raises(InputError) as caught:
            download(tmp_path / "out.nc")
        assert not [path for path in tmp_path.iterdir() if not path.name.startswith(".request")]
        assert SECRET not in "".join([str(caught.value), caplog.text, *capfd.readouterr()])
        return str(caught.value)

    return run


@pytest.mark.parametrize("layout", [None, "older", "zip"])
def test_a_day_of_era5_in_any_layout(cds, tmp_path, layout):
    cds.fault = layout
    day(tmp_path / "day.nc")
    sizes = {"valid_time": 24, "pressure_level": 3, "latitude": 23, "longitude": 45}
    assert dict(open_fields(tmp_path / "day.nc").sizes) == sizes
    assert [(request["day"], "grid" in request) for request in cds.asked] == [(["25"], False)]
    assert [path.name for path in tmp_path.iterdir()] == ["day.nc"]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("licence", "licence is not accepted"),
        ("cost", "cost limit"),
        ("truncated", "truncated"),
        ("corrupt", "corrupt reply"),
        ("incomplete", "not the ones requested"),
        ("down", "is failing"),
        ("rate", "HTTP 429"),
        ("full", "queue at the CDS is full"),
    ],
)
def test_each_cds_failure_has_its_message(cds, failure, fault, message):
    cds.fault = fault
    assert message in failure(day)


@pytest.mark.parametrize(
    ("key", "message"), [("", "no CDS key"), (f"{SECRET}x", "rejected the key"), (f"12:{SECRET}", "retired")]
)
def test_bad_cds_keys(cds, failure, monkeypatch, key, message):
    monkeypatch.setenv("CDSAPI_KEY", key)
    assert message in failure(day)


def test_a_queued_request_is_collected_later_not_repeated(cds, failure, tmp_path):
    cds.fault = "queue"
    assert "in its queue" in failure(day)
    cds.fault = None
    day(tmp_path / "out.nc")
    assert len(cds.asked) == 1 and (tmp_path / "out.nc").exists()


def test_dead_servers(cds, turbulence, failure, monkeypatch, dead_address):
    for variable, download in (("CDSAPI_URL", day), ("JHTDB_URL", tile)):
        monkeypatch.setenv(variable, dead_address)
        assert "does not answer" in failure(download)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_key_file(monkeypatch, tmp_path, encoding):
    (tmp_path / "rc").write_text("url: http://stand-in.invalid/api\r\nkey: abc \r\n", encoding=encoding)
    monkeypatch.setenv("CDSAPI_RC", str(tmp_path / "rc"))
    monkeypatch.delenv("CDSAPI_URL")
    assert credentials.cds_credentials() == ("http://stand-in.invalid/api", "abc")


def test_tiles_join_with_the_right_axes_despite_passing_failures(turbulence, tmp_path):
    turbulence.fault = "flaky"
    jhtdb.join_tiles(tmp_path / "data.nc", [tile(tmp_path / f"{r}{c}.nc", r, c) for r, c in np.ndindex(2, 2)])
    fields = open_fields(tmp_path / "data.nc")
    t, y, x = np.meshgrid(0.075 * np.arange(5), np.arange(7), np.arange(7), indexing="ij")
    theta, wind = boundary_layer(t, x, y)
    assert np.allclose(fields.theta, theta, atol=1e-6) and np.allclose(fields.v, wind[..., 1], atol=1e-6)


@pytest.mark.parametrize(
    ("fault", "message", "tries"),
    [
        ("limit", "exceeds a JHTDB limit", 1),
        ("truncated", "truncated", 2),
        ("short", "truncated", 2),
        ("corrupt", "no table of numbers", 2),
        ("holes", "missing values", 2),
        ("down", "is failing", 2),
    ],
)
def test_each_jhtdb_failure_has_its_message(turbulence, failure, fault, message, tries):
    turbulence.fault = fault
    assert message in failure(tile)
    assert len(turbulence.asked) == tries


@pytest.mark.parametrize(("token", "message"), [("", "no JHTDB token"), (f"{SECRET}x", "rejected the token")])
def test_bad_jhtdb_tokens(turbulence, failure, monkeypatch, token, message):
    monkeypatch.setenv("JHTDB_TOKEN", token)
    assert message in failure(tile)


def test_we_send_the_request_that_the_official_client_sends(monkeypatch, tmp_path):
    from givernylocal import turbulence_toolkit as official

    class Sent(Exception):
        pass

    def capture(url, data, params=None, timeout=None):
        address = urlsplit(requests.Request("POST", url, params=params).prepare().url)
        raise Sent(address._replace(query=""), dict(parse_qsl(address.query)), data)

    monkeypatch.setattr(requests, "post", capture)
    monkeypatch.setenv("JHTDB_TOKEN", SECRET)
    monkeypatch.delenv("JHTDB_URL")
    # Only its checks against downloaded metadata are replaced.
    monkeypatch.setattr(official, "getData_housekeeping_procedures", lambda *_: (None, None, None))
    monkeypatch.setattr(official, "get_cardinality", lambda *_: 1)
    constants = {
        "pyJHTDB_testing_token": "",
        "max_data_points": 2_000_000,
        "missing_value_placeholder": -999.9,
    }
    cube = mock.Mock(metadata={"constants": constants}, dataset_title="sabl2048high", auth_token=SECRET)
    points = np.array([(x, y, 1.0) for y in range(4) for x in range(4)])
    with pytest.raises(Sent) as theirs:
        official.getData(
            cube, "temperature", 0.0, "none", "lag8", "field", points, [0.3, 0.075], verbose=False
        )
    with pytest.raises(Sent) as ours:
        tile(tmp_path / "out.nc")
    assert ours.value.args == theirs.value.args


def test_a_sample_that_fails_its_checksum_is_not_kept(tmp_path):
    with tarfile.open(tmp_path / "archive.tar.gz", "w:gz") as archive:
        archive.addfile(tarfile.TarInfo(era5_sample.MEMBER), io.BytesIO())
    with pytest.raises(InputError, match="checksum"):
        era5_sample.extract_sample(tmp_path / "archive.tar.gz", tmp_path / "sample.nc")
    assert not (tmp_path / "sample.nc").exists()


def test_a_full_queue_is_waited_for_but_not_for_ever(cds, failure):
    cds.fault = "full"
    failure(day)
    assert 1 < len(cds.asked) < 10


def test_a_job_that_a_full_queue_rejects_is_sent_again(cds, tmp_path):
    cds.fault = "crowded"
    day(tmp_path / "day.nc", queue_seconds=20)
    assert len(cds.asked) == 3 and (tmp_path / "day.nc").exists()


def test_an_expired_result_is_asked_for_again(cds, failure, tmp_path):
    cds.fault = "truncated"
    failure(day)
    cds.fault = "expired"
    day(tmp_path / "day.nc")
    assert len(cds.asked) == 2 and (tmp_path / "day.nc").exists()


@pytest.mark.parametrize(("line", "verifies"), [("verify: 0", False), ("verify: 1", True), ("", True)])
def test_verify_is_taken_from_the_cds_file(cds, monkeypatch, tmp_path, line, verifies):
    (tmp_path / "rc").write_text(f"url: {cds.url}\n{line}\n")
    monkeypatch.setenv("CDSAPI_RC", str(tmp_path / "rc"))
    with mock.patch.object(
        requests.Session, "send", autospec=True, side_effect=requests.Session.send
    ) as send:
        day(tmp_path / "day.nc")
    assert {
        bool(call.kwargs["verify"]) for call in send.call_args_list if "retrieve" in call.args[1].url
    } == {verifies}


def test_ncep_files_are_checked_against_their_pinned_sums(tmp_path_factory, failure, monkeypatch):
    (root := tmp_path_factory.mktemp("mirror")).joinpath("air_2022_day5.nc").write_bytes(b"something else")
    with serving(Bucket) as mirror:
        mirror.root = root
        monkeypatch.setenv("NCEP_URL", mirror.url)
        assert "checksum" in failure(lambda path: ncep.fetch_ncep(path, "air_2022_day5.nc"))
        assert "HTTP 404" in failure(lambda path: ncep.fetch_ncep(path, "hgt_2022_day5.nc"))
        monkeypatch.setitem(ncep.SHA256, "air_2022_day5.nc", hashlib.sha256(b"something else").hexdigest())
        ncep.fetch_ncep(root / "copy.nc", "air_2022_day5.nc")
    assert (root / "copy.nc").read_bytes() == b"something else"
