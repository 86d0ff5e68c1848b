import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from atmosindy.cli.main import main
from atmosindy.experiments.simulators.burgers import burgers_waves
from tests import flows

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_real_services(monkeypatch, tmp_path):
    """A developer's own keys must never send a test to a real service."""
    monkeypatch.setenv("CDSAPI_RC", str(tmp_path / "no-such-file"))
    for name in ("CDSAPI_KEY", "JHTDB_TOKEN"):
        monkeypatch.delenv(name, raising=False)
    for name in ("CDSAPI_URL", "JHTDB_URL", "NCEP_URL", "STORAGE_EMULATOR_HOST", "AWS_ENDPOINT_URL"):
        monkeypatch.setenv(name, "http://stand-in-not-started.invalid")


@pytest.fixture(scope="session")
def burgers():
    return burgers_waves()


@pytest.fixture(scope="session")
def atmosphere():
    return flows.atmosphere()


@pytest.fixture(scope="session")
def samples():
    if not os.environ.get("ATMOSINDY_SAMPLES"):
        pytest.skip("ATMOSINDY_SAMPLES does not name a folder of real files")
    return Path(os.environ["ATMOSINDY_SAMPLES"])


@pytest.fixture(scope="session")
def era5_sample():
    from atmosindy.io.era5_sample import fetch_sample

    path = flows.ROOT / "results/cache/era5-sample.nc"
    fetch_sample(path)
    return path


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """Run `atmosindy` in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
