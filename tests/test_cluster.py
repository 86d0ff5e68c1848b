"""One fit over real Dask worker processes on loopback."""

import os
import signal
import socket

import pytest
from distributed import Client, LocalCluster

from atmosindy import InputError, discover, load_equation
from atmosindy.weak import assembly, cluster, tiles
from tests import flows

FIT = {"level": 250, "support": 4, "stride": 3}


@pytest.fixture(scope="module")
def workers():
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as running:
        yield running


@pytest.fixture
def record(tmp_path, monkeypatch):
    monkeypatch.setattr(tiles, "STEPS_PER_TILE", 1)
    monkeypatch.setattr(tiles, "TILE_BYTES", 2**20)
    return flows.save(flows.atmosphere(hours=40), tmp_path / "data.nc")


def assert_same(ours, theirs):
    assert ours.coefficients == pytest.approx(theirs.coefficients, rel=1e-12)
    assert ours.windows == theirs.windows


def test_the_command_spreads_its_tiles_over_a_scheduler(workers, record, command, tmp_path):
    options = [
        "--lhs",
        "dt(u)",
        "--level",
        250,
        "--support",
        4,
        "--stride",
        3,
        "--correct-noise",
        "--json",
        "u.json",
    ]
    before = workers.scheduler.n_tasks
    assert command("discover", record, *options, "--scheduler", workers.scheduler_address).status == 0
    assert workers.scheduler.n_tasks > before + 4
    assert_same(load_equation(tmp_path / "u.json"), discover(record, "dt(u)", **FIT, correct_noise=True))


def test_an_active_client_gives_the_serial_answer_although_a_worker_is_killed(workers, record, monkeypatch):
    serial = discover(record, "dt(u)", **FIT)
    with Client(workers) as client:
        victim = next(iter(client.run(os.getpid).values()))

        def killing_midway(parts, total, label):
            assert total > 6
            monkeypatch.undo()
            for index, part in enumerate(parts):
                if index == 1:
                    os.kill(victim, signal.SIGKILL)
                yield part

        monkeypatch.setattr(assembly, "track", killing_midway)
        assert_same(discover(record, "dt(u)", **FIT), serial)
        assert victim not in client.run(os.getpid).values()


def test_a_dead_scheduler_is_named(burgers, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            discover(burgers, "dt(u)", scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
