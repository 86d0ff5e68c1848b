"""Reach the figures of `atmosindy.report`, which lies above the results that it draws, and is optional."""

from __future__ import annotations

import importlib
from types import ModuleType

from atmosindy.runtime.errors import InputError


def drawing(module: str) -> ModuleType:
    """Import a `module` of the report package, or say what must be installed for it."""
    try:
        return importlib.import_module(f"atmosindy.report.{module}")
    except ImportError:
        raise InputError("Pictures need the plot extra: pip install matplotlib cartopy jinja2") from None
