"""What release e624be1 offered still works. Never regenerate the record: it stands for users' programs."""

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

RELEASED = json.loads((ROOT / "tests/interface-e624be1.json").read_text())


@pytest.mark.parametrize("name", RELEASED["callables"])
def test_functions_and_classes_take_the_arguments_that_they_took(name):
    now, then = pkgutil.resolve_name(name), {k: v.split() for k, v in RELEASED["callables"][name].items()}
    signature = inspect.signature(now)
    assert list(signature.parameters)[: len(then["positional"])] == then["positional"]
    signature.bind(*then["positional"], **dict.fromkeys(then["keywords"]))
    signature.bind(**dict.fromkeys(then["required"]))
    assert all(hasattr(now, member) for member in then["members"])


@pytest.mark.parametrize("name", RELEASED["flags"])
def test_flags(name):
    parser = build_parser()._subparsers._group_actions[0].choices[name]
    assert set(RELEASED["flags"][name].split()) <= parser._option_string_actions.keys()


@pytest.mark.parametrize("name", RELEASED["keys"])
def test_configuration_keys(name):
    assert set(RELEASED["keys"][name].split()) <= pkgutil.resolve_name(name).model_fields.keys()


@pytest.mark.parametrize("former", MOVED)
def test_moved_modules_import_by_their_former_names(former):
    assert import_module(f"atmosindy.{former}") is import_module(f"atmosindy.{MOVED[former]}")


def test_stored_parts_answer_to_keys_and_to_attributes():
    equation = load_equation(ROOT / "tests/equation-format-1.json")
    assert equation.windows["used"] == equation.windows.used == 1833
    assert equation.data["axes"][1]["size"] == equation.data.axes[1].size == 256
    assert json.loads(json.dumps(equation.settings)) == equation.settings


@pytest.mark.slow
def test_targets(tmp_path):
    def snakemake(*arguments):
        command = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", *arguments]
        command += ["--configfile", ROOT / "config/quick.yaml"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    listed = snakemake("--list-rules").stdout.split()
    assert not [rule for rule in RELEASED["rules"].split() if rule not in listed]
    planned = snakemake(*(f"results/quick/{path}" for path in RELEASED["files"]), "--dry-run")
    assert planned.returncode == 0, planned.stdout + planned.stderr
