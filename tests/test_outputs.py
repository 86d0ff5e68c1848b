"""No command or function replaces a file that is not its own output of the same kind."""

import errno
from pathlib import Path

import pytest

from atmosindy import EquationSystem, InputError, discover, integrate
from atmosindy.io.era5_sample import fetch_sample
from atmosindy.report.fit_report import write_fit_report
from atmosindy.runtime.netcdf import open_netcdf, write_netcdf
from tests import flows

TERMS = ["dx(u^2)", "dxx(u)"]
DISCOVER = ["discover", "data.nc", "--lhs", "dt(u)", "--term", TERMS[0], "--term", TERMS[1]]
FORECAST = ["forecast", "u.json", "data.nc", "--steps", "2"]


@pytest.fixture(scope="module")
def equation(burgers):
    return discover(burgers, "dt(u)", terms=TERMS)


@pytest.mark.parametrize(
    ("arguments", "victim"),
    [
        ([*DISCOVER, "--json", "kept.nc"], "kept.nc"),
        ([*DISCOVER, "--report", "out"], "out/equation.json"),
        ([*DISCOVER, "--report", "out"], "out/report.html"),
        ([*DISCOVER, "--report", "out"], "out/diagnostics.png"),
        ([*FORECAST, "-o", "kept.nc"], "kept.nc"),
        ([*FORECAST, "--json", "kept.nc"], "kept.nc"),
    ],
)
def test_commands(command, burgers, equation, arguments, victim):
    Path("out").mkdir()
    flows.save(burgers, Path("data.nc"))
    equation.save("u.json")
    data = Path("data.nc").read_bytes()
    Path(victim).write_bytes(data)
    refused = command(*arguments)
    assert refused.status == 2 and "--overwrite" in refused.err and Path(victim).read_bytes() == data
    assert command(*arguments, "--overwrite").status == 0 and Path(victim).read_bytes() != data
    assert command(*arguments).status == 0  # Now it is our own output.


def test_the_sample_and_an_input_are_guarded_too(command, burgers):
    data = flows.save(burgers, Path("data.nc")).read_bytes()
    assert "--overwrite" in command("sample", "data.nc").err
    assert "an input" in command(*DISCOVER, "--json", "data.nc", "--overwrite").err
    assert Path("data.nc").read_bytes() == data


def test_functions(burgers, equation, tmp_path):
    forecast = integrate(equation, burgers, steps=2)
    writers = [
        equation.save,
        EquationSystem([equation]).save,
        forecast.save,
        lambda path, **options: write_netcdf(path, burgers, **options),
        lambda path, **options: write_fit_report(equation, path.parent, **options),
    ]
    path = tmp_path / "equation.json"
    write_netcdf(tmp_path / "ours.nc", burgers)
    # A user's copy of our file is theirs.
    data = flows.save(open_netcdf(tmp_path / "ours.nc"), tmp_path / "theirs.nc").read_bytes()
    for write in [*writers, fetch_sample]:
        path.write_bytes(data)
        with pytest.raises(InputError, match="overwrite=True"):
            write(path)
        assert path.read_bytes() == data
    for write in writers:
        write(path, overwrite=True)
        path.write_bytes(b"")
        write(path)
        write(path)
    with pytest.raises(InputError, match="something else than a forecast"):
        forecast.save(tmp_path / "ours.nc")


@pytest.fixture
def folder(command, burgers, equation):
    flows.save(burgers, Path("data.nc"))
    equation.save("u.json")


def contents(path):
    return {file.name: file.read_bytes() for file in Path(path).iterdir()}


def test_a_report_spares_the_given_model_and_a_typed_file_is_not_ours(command, folder, equation):
    write_fit_report(equation, "page")
    Path("typed.json").write_text('{"format": 1, "lhs": "dt(u)", "terms": []}')
    before = contents("page"), Path("typed.json").read_bytes()
    assert command(*DISCOVER, "--term", "u", "--given", "page/equation.json", "--report", "page").status == 2
    assert command(*DISCOVER, "--json", "typed.json").status == 2
    assert (contents("page"), Path("typed.json").read_bytes()) == before


def test_a_full_disk_leaves_the_earlier_report_whole(command, folder, equation, monkeypatch):
    write_fit_report(equation, "page")
    before = contents("page")
    write = Path.write_text

    def until_the_page(path, text, **options):
        if path.suffix == ".html":
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, text, **options)

    monkeypatch.setattr(Path, "write_text", until_the_page)
    result = command(*DISCOVER, "--report", "page")
    assert result.status == 2 and "No space left" in result.err and contents("page") == before


def test_a_forecast_spares_one_that_finished_meanwhile(command, folder, monkeypatch):
    def with_a_rival(*arguments, **options):
        forecast = integrate(*arguments, **options)
        forecast.save("forecast.nc")
        earlier.append(Path("forecast.nc").read_bytes())
        return integrate(*arguments, **options | {"steps": 3})

    earlier = []
    monkeypatch.setattr("atmosindy.forecast.integration.integrate", with_a_rival)
    assert "Wrote forecast-2.nc" in command(*FORECAST).out
    assert [Path("forecast.nc").read_bytes()] == earlier


def test_a_link_is_written_through_and_the_mode_is_kept(command, folder):
    Path("u.json").chmod(0o600)
    Path("link.json").symlink_to("u.json")
    before = Path("u.json").read_bytes()
    assert command(*DISCOVER, "--json", "link.json").status == 0
    assert Path("link.json").is_symlink() and Path("u.json").read_bytes() != before
    assert Path("u.json").stat().st_mode & 0o777 == 0o600
