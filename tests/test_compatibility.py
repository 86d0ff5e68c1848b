"""What each release offered still works. Never regenerate a record: it stands for users' programs."""

import inspect
import json
import pkgutil
import subprocess
import sys
from importlib import import_module

import pytest

from atmosindy import load_equation
from atmosindy.cli.main import build_parser
from atmosindy.runtime.former_names import MOVED
from tests.flows import ROOT

RELEASES = {
    name: json.loads((ROOT / f"tests/interface-{name}.json").read_text())
    for name in ("e624be1", "537335b", "2153184")
}


def recorded(kind):
    """Parameters for a test: each name of this kind in each release, with what was recorded about it."""
    return [
        pytest.param(name, record, id=f"{release}-{name}")
        for release, interface in RELEASES.items()
        for name, record in interface[kind].items()
    ]


@pytest.mark.parametrize(("name", "record"), recorded("callables"))
def test_functions_and_classes_take_the_arguments_that_they_took(name, record):
    now = pkgutil.resolve_name(name)
    then = {key: words.split() for key, words in record.items()}
    signature = inspect.signature(now)
    assert list(signature.parameters)[: len(then["positional"])] == then["positional"]
    signature.bind(*then["positional"], **dict.fromkeys(then["keywords"]))
    signature.bind(**dict.fromkeys(then["required"]))
    assert all(hasattr(now, member) for member in then["members"])


@pytest.mark.parametrize(("name", "flags"), recorded("flags"))
def test_flags(name, flags):
    parser = build_parser()._subparsers._group_actions[0].choices[name]
    assert set(flags.split()) <= parser._option_string_actions.keys()


@pytest.mark.parametrize(("name", "keys"), recorded("keys"))
def test_configuration_keys(name, keys):
    assert set(keys.split()) <= pkgutil.resolve_name(name).model_fields.keys()


@pytest.mark.parametrize("former", MOVED)
def test_moved_modules_import_by_their_former_names(former):
    assert import_module(f"atmosindy.{former}") is import_module(f"atmosindy.{MOVED[former]}")


def test_stored_parts_answer_to_keys_and_to_attributes():
    equation = load_equation(ROOT / "tests/equation-format-1.json")
    assert equation.windows["used"] == equation.windows.used == 1833
    assert equation.data["axes"][1]["size"] == equation.data.axes[1].size == 256
    assert json.loads(json.dumps(equation.settings)) == equation.settings


def test_a_fitted_system_of_release_537335b_opens_whole():
    path = ROOT / "tests/equation-537335b.json"
    system = load_equation(path)
    assert system["dt(u)"].verdict == "complete" and system["dt(u)"].terms[0].profile.axis == "level"
    assert system.to_dict() == json.loads(path.read_text())


def test_an_equation_with_a_constant_of_release_2153184_opens_whole():
    path = ROOT / "tests/equation-2153184.json"
    equation = load_equation(path)
    assert equation.constants["k"].value == pytest.approx(0.4, rel=1e-3)
    assert equation.to_dict() == json.loads(path.read_text()) and equation.to_dict()["format"] == 3


@pytest.mark.slow
def test_targets(tmp_path):
    def snakemake(*arguments):
        command = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", *arguments]
        command += ["--configfile", ROOT / "config/quick.yaml"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    listed = snakemake("--list-rules").stdout.split()
    rules = {rule for interface in RELEASES.values() for rule in interface["rules"].split()}
    assert rules <= set(listed)
    files = {path for interface in RELEASES.values() for path in interface["files"]}
    planned = snakemake(*(f"results/quick/{path}" for path in sorted(files)), "--dry-run")
    assert planned.returncode == 0, planned.stdout + planned.stderr
