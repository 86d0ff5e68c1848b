"""Gridded atmospheric data in, the governing PDE out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from atmosindy.runtime.former_names import keep_former_names

__version__ = "0.1.0"
__all__ = [
    "Equation",
    "EquationSystem",
    "Forecast",
    "InputError",
    "coarsen",
    "discover",
    "evaluate",
    "integrate",
    "load_equation",
    "open_fields",
    "weak_form",
]

if TYPE_CHECKING:
    from atmosindy.closure.coarsening import coarsen
    from atmosindy.discovery.columns import weak_form
    from atmosindy.discovery.steps import discover
    from atmosindy.equation import Equation, EquationSystem, load_equation
    from atmosindy.forecast.integration import integrate
    from atmosindy.forecast.result import Forecast
    from atmosindy.io.opening import open_fields
    from atmosindy.runtime.errors import InputError
    from atmosindy.terms.evaluation import evaluate

# Imported on first use, so that `atmosindy --help` does not wait for NumPy and xarray.
_HOMES = {
    "Equation": "equation",
    "EquationSystem": "equation",
    "Forecast": "forecast.result",
    "coarsen": "closure.coarsening",
    "InputError": "runtime.errors",
    "discover": "discovery",
    "evaluate": "terms.evaluation",
    "integrate": "forecast.integration",
    "load_equation": "equation",
    "open_fields": "io.opening",
    "weak_form": "discovery.columns",
}


keep_former_names()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'atmosindy' has no attribute {name!r}")
    return getattr(import_module(f"atmosindy.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
