"""Modules that have moved since a release still import by the names that they had."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Former name → present name.
MOVED = {
    "atomic": "runtime.atomic",
    "banded": "terms.banded",
    "discovery": "equation.discovery",
    "display": "equation.display",
    "errors": "runtime.errors",
    "evaluation": "terms.evaluation",
    "progress": "runtime.progress",
    "provenance": "equation.provenance",
    "threads": "runtime.threads",
    "fields.dimensions": "fields.recognition",
    "fields.netcdf": "runtime.netcdf",
    "pipeline.exhibit": "report.exhibit",
    "report.subjects": "report.results",
    "sources.coarse": "studies.coarse",
    "terms.dimensions": "terms.units",
    "terms.on_grid": "terms.evaluation",
    "weak.bump": "weak.kernels",
}


class _FormerNames:
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, former = name.partition(".")
        return ModuleSpec(name, self) if package == "atmosindy" and former in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(f"atmosindy.{MOVED[module.__name__.partition('.')[2]]}")


def keep_former_names() -> None:
    sys.meta_path.append(_FormerNames())
