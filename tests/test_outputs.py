"""No command or function replaces a file that is not its own output of the same kind."""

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
