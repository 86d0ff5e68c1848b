"""The command line, and the core's independence of everything else."""

import json
import shlex
import subprocess
import sys

import numpy as np
import pytest

from atmosindy import discover, load_equation
from tests.flows import MOMENTUM, save


def test_the_command_gives_what_python_gives(atmosphere, command, tmp_path):
    save(atmosphere, tmp_path / "data.nc")
    options = (
        "--library momentum --term u*T --level 250 --support time=4,latitude=6 --stride 2 --correct-noise"
    )
    result = command("discover", "data.nc", "--lhs", "dt(u)", *options.split(), "--json", "new/u.json")
    settings = {"level": 250, "support": {"time": 4, "latitude": 6}, "stride": 2, "correct_noise": True}
    equation = discover(atmosphere, "dt(u)", "momentum", ["u*T"], **settings)
    assert result.out.startswith(str(equation))
    stored = load_equation(tmp_path / "new/u.json")
    assert stored.terms == equation.terms
    assert stored.data["inputs"][0].keys() == {"path", "bytes", "sha256"}


def test_the_command_that_inspect_suggests_works(atmosphere, command, tmp_path):
    name = "it's $HOME; été.nc"
    save(atmosphere.rename(u="zonal").assign_coords(time=np.arange(14)), tmp_path / name)
    shown = command("inspect", name, "--map", "u=zonal", "--time-unit", "hours").out
    assert "global in longitude" in shown and "Gaps in time: none" in shown
    assert command(*shlex.split(shown.splitlines()[-1])[1:], "--json", "u.json").status == 0
    assert load_equation(tmp_path / "u.json").coefficients == pytest.approx(MOMENTUM, rel=2e-3)


@pytest.mark.parametrize("data", ["burgers", "atmosphere"])
def test_the_report_is_self_contained(request, command, tmp_path, data):
    save(request.getfixturevalue(data), tmp_path / "data.nc")
    level = ["--level", 250] * (data == "atmosphere")
    assert command("discover", "data.nc", "--lhs", "dt(u)", *level, "--report", "report").status == 0
    page = (tmp_path / "report/report.html").read_text()
    assert (
        "data:image/png;base64," in page and "http" not in page.replace("data:image", "").split("base64")[0]
    )
    assert (tmp_path / "report/diagnostics.pdf").read_bytes().startswith(b"%PDF")


def imported_by(*arguments):
    program = (
        "import atexit, json, sys; atexit.register(lambda: print(json.dumps(list(sys.modules))));"
        "from atmosindy.cli.main import main; sys.exit(main())"
    )
    run = subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True, check=True
    )
    return set(json.loads(run.stdout.splitlines()[-1]))


def test_help_imports_no_numerics():
    assert not imported_by("--help") & {"numpy", "xarray"}


def test_a_fit_imports_no_simulator_or_plotting(burgers, tmp_path):
    modules = imported_by("discover", save(burgers, tmp_path / "data.nc"), "--lhs", "dt(u)")
    assert "xarray" in modules
    assert not modules & {"dedalus", "pyqg", "mpi4py", "snakemake", "matplotlib", "distributed", "dask.array"}


def test_the_sample_never_replaces_another_file(command, tmp_path):
    (tmp_path / "mine.nc").write_text("mine")
    assert command("sample", "mine.nc").status == 2
    assert (tmp_path / "mine.nc").read_text() == "mine"
