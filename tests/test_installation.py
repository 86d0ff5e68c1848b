"""The core installs alone, with no compiler, and runs outside the checkout."""

import shutil
import subprocess
import sys

import pytest

from tests.flows import ROOT, save

pytestmark = pytest.mark.slow


def run(*command, cwd=None):
    result = subprocess.run(command, capture_output=True, text=True, cwd=cwd)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_from_a_wheel_and_from_a_git_url(burgers, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.setenv("CC", "false")
    source, programs = tmp_path / "source", tmp_path / "venv/bin"
    shutil.copytree(ROOT / "src", source / "src", ignore=shutil.ignore_patterns("*.egg-info", "__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    for step in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=", "commit", "-m", "test"],
    ):
        run("git", *step, cwd=source)
    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, source)
    run(sys.executable, "-m", "venv", programs.parent)
    save(burgers, tmp_path / "data.nc")

    for package in (next(tmp_path.glob("*.whl")), f"git+{source.as_uri()}"):
        run(programs / "pip", "install", "--only-binary", ":all:", "--no-compile", package)
        printed = run(
            programs / "atmosindy", "discover", "data.nc", "--lhs", "dt(u)", "--json", "u.json", cwd=tmp_path
        )
        assert printed.startswith("Complete") and "dt(u) = -0.5 dx(u^2) + 0.1 dxx(u)" in printed
        assert "beats persistence" in run(
            programs / "atmosindy", "forecast", "u.json", "data.nc", cwd=tmp_path
        )
        run(programs / "pip", "uninstall", "--yes", "atmosindy")
    installed = run(programs / "pip", "freeze").lower()
    assert "xarray" in installed
    assert not [name for name in ("snakemake", "dedalus", "pyqg", "matplotlib") if name in installed]


def test_set_up_alone_starts_no_workflow():
    if not (ROOT / ".venv/.complete").exists():
        pytest.skip("this environment was not made by ./run")
    result = subprocess.run([ROOT / "run", "setup", "--dry-run"], capture_output=True, text=True, check=True)
    assert "DAG" not in result.stdout + result.stderr


def test_a_python_that_cannot_work_is_refused_before_anything_is_built(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "envs", tmp_path / "envs")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    (python := tmp_path / "python").write_text("#!/bin/sh\necho 3.14\n")
    python.chmod(0o755)
    monkeypatch.setenv("PYTHON", str(python))
    result = subprocess.run(["bash", tmp_path / "envs/setup.sh"], capture_output=True, text=True)
    assert result.returncode == 1 and "is 3.14" in result.stderr
    assert not (tmp_path / ".venv").exists()
