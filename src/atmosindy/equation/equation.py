"""A discovered equation or system, and how it is stored. `reading` opens the file again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from importlib import import_module
from typing import TYPE_CHECKING, Any

import xarray as xr

from atmosindy.equation import display
from atmosindy.equation.parts import Findings, Term, plain
from atmosindy.equation.summary import brief
from atmosindy.runtime.atomic import PathLike, write_json
from atmosindy.runtime.drawing import drawing
from atmosindy.runtime.outputs import EQUATION_FILE
from atmosindy.settings.fit import DataSettings
from atmosindy.settings.options import takes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1  # the file format of one equation with constant coefficients
SYSTEM_FORMAT = 2  # the file format that adds systems and profiles
LATEST_FORMAT = 3  # the file format that adds constants inside terms

# Fields of an equation that are not keys of its file.
_UNSTORED = ("extra", "residuals")
# Keys that format 1 gained later. A file without them is written back without them.
_LATER_KEYS = ("verdict", "alternatives", "left_over", "hidden_limit", "advice")
_LATER_TERM_KEYS = ("systematic", "profile", "given", "source", "least_squares", "verdict")


@dataclass(frozen=True, repr=False)
class Equation(Findings):
    """lhs = Σ coefficient × term, with the evidence for it. docs/equation-file.md describes every field."""

    def to_dict(self) -> dict[str, Any]:
        """Return the content of the equation's file, in the oldest format that can hold it."""
        content = {item.name: getattr(self, item.name) for item in fields(self) if item.name not in _UNSTORED}
        content["terms"] = [_term_entry(term) for term in self.terms]
        if not self.verdict:
            content = _without_unset(content, _LATER_KEYS)
        content = _without_unset(content, ("constants", "pointwise_r2"))
        if all(term.firm is None for term in self.terms):  # A file from before suggestions stays as it was.
            content = _without_unset(content, ("suggestions",))
        version = FORMAT
        if self.constants:
            version = LATEST_FORMAT
        elif any(term.profile for term in self.terms):
            version = SYSTEM_FORMAT
        return plain({"format": version, **content, **self.extra})

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the equation as JSON, which `load_equation` reads.

        Args:
            path: The file to write.
            overwrite: Whether to replace a file that is not an equation file.
        """
        EQUATION_FILE.require_replaceable(path, overwrite)
        write_json(path, self.to_dict())

    def to_latex(self) -> str:
        """Return the equation as LaTeX for mathematics mode."""
        return display.as_latex(self)

    def to_sympy(self, plain: bool = False) -> Any:
        """Return a `sympy.Eq` in which fields are functions of the coordinates.

        Args:
            plain: Whether to carry out the derivatives, and make each field and each of its derivatives a
                symbol, such as u and u_xx. `sympy.lambdify` and `sympy.fcode` take that form.
        """
        from atmosindy.equation.symbolic import as_sympy, in_symbols  # SymPy is slow to load.

        return in_symbols(as_sympy(self)) if plain else as_sympy(self)

    @takes(DataSettings)
    def budget(self, fields: Any, **options: Any) -> xr.Dataset:
        """Return `lhs`, the `terms` with their coefficients, and `residual` = lhs − Σ terms, as lazy fields.

        Args:
            fields: The data, as for `discover`. By default they are read as the fit's were, at all times.
            **options
        """
        budget: xr.Dataset = import_module("atmosindy.diagnostics.budget").budget(self, fields, **options)
        return budget

    @takes(DataSettings)
    def score(self, fields: Any, **options: Any) -> dict[str, Any]:
        """Return `r2` on windows and `pointwise_r2`, with nothing refitted, and the `coefficients` there.

        Args:
            fields: The data, as for `discover`. By default they are read as the fit's were, at all times.
            **options
        """
        scores: dict[str, Any] = import_module("atmosindy.diagnostics.score").score(self, fields, **options)
        return scores

    def to_pyqg(self) -> Any:
        """Return this closure as an object to pass as PyQG's `q_parameterization`."""
        return import_module("atmosindy.closure.coupling").Parameterization(self)

    def plot(self) -> Figure:
        """Return a Matplotlib figure of each term's share, and of the residuals if they are still here."""
        return drawing("plots").plot_equation(self)

    def __str__(self) -> str:
        return display.as_text(self)

    def __repr__(self) -> str:
        return f"<Equation {display.one_line(self)}>"

    def _repr_html_(self) -> str:
        return display.as_html(self)

    def _repr_latex_(self) -> str:
        return f"${self.to_latex()}$"


@dataclass(frozen=True, repr=False)
class EquationSystem(Sequence[Equation]):
    """Equations that hold together. Index it by position, or by left-hand side as in `system["dt(u)"]`."""

    equations: list[Equation]
    extra: dict[str, Any] = field(default_factory=dict)  # keys that other programs added to the file

    def __len__(self) -> int:
        return len(self.equations)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            by_lhs = {equation.lhs: equation for equation in self.equations}
            return by_lhs[key]
        return self.equations[key]

    @property
    def trustworthy(self) -> bool:
        """Whether no equation was judged untrustworthy. One that was never judged does not count against."""
        return all(equation.trustworthy is not False for equation in self)

    def to_dict(self) -> dict[str, Any]:
        """Return the content of the system's file."""
        entries = [equation.to_dict() for equation in self]
        version = max([SYSTEM_FORMAT, *(entry["format"] for entry in entries)])
        return {"format": version, "equations": entries, **self.extra}

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the system as JSON, which `load_equation` reads.

        Args:
            path: The file to write.
            overwrite: Whether to replace a file that is not an equation file.
        """
        EQUATION_FILE.require_replaceable(path, overwrite)
        write_json(path, self.to_dict())

    def to_latex(self) -> str:
        """Return the system as a LaTeX `aligned` environment, with one equation to a line."""
        lines = (equation.to_latex().replace(" = ", " &= ", 1) for equation in self)
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def to_sympy(self, plain: bool = False) -> list[Any]:
        """Return a `sympy.Eq` for each equation. `plain` is as in `Equation.to_sympy`."""
        return [equation.to_sympy(plain) for equation in self]

    def budget(self, fields: Any, **options: Any) -> dict[str, xr.Dataset]:
        """Return `Equation.budget` on some `fields`, with these `options`, by left-hand side."""
        return {equation.lhs: equation.budget(fields, **options) for equation in self}

    def score(self, fields: Any, **options: Any) -> dict[str, dict[str, Any]]:
        """Return `Equation.score` on some `fields`, with these `options`, by left-hand side."""
        return {equation.lhs: equation.score(fields, **options) for equation in self}

    def plot(self) -> Figure:
        """Return a Matplotlib figure with a panel for each equation, which shows each term's share."""
        return drawing("plots").plot_system(self)

    def summary(self) -> str:
        """Return the answer in brief: the equations, which terms are firm, and what to try next."""
        return brief(self.equations)

    def __str__(self) -> str:
        return display.system_as_text(self.equations)

    def __repr__(self) -> str:
        return f"<EquationSystem {'; '.join(map(display.one_line, self))}>"

    def _repr_html_(self) -> str:
        return "<hr>".join(map(display.as_html, self))

    def _repr_latex_(self) -> str:
        return f"$${self.to_latex()}$$"


STORED_KEYS = {item.name for item in fields(Equation)} - set(_UNSTORED)


def equations_in(result: Equation | EquationSystem) -> list[Equation]:
    """Return the equations of `result` as a list, whether it is one equation or a system."""
    if isinstance(result, Equation):
        return [result]
    return list(result)


def _term_entry(term: Term) -> dict[str, Any]:
    entry = {key: value for key, value in vars(term).items() if key != "extra"}
    if term.firm is None:
        del entry["firm"]
    return _without_unset(entry, _LATER_TERM_KEYS) | term.extra


def _without_unset(content: dict[str, Any], optional_keys: tuple[str, ...]) -> dict[str, Any]:
    """Leave out each optional key whose value is None, False or empty. A zero stays."""
    kept = {}
    for key, value in content.items():
        if key in optional_keys and (value is False or value in (None, [], {})):
            continue
        kept[key] = value
    return kept
