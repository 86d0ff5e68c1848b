"""What a fit knows before it integrates: the grid, the candidates, the noise, and first windows."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from atmosindy.discovery.data import Survey, measure_noise
from atmosindy.discovery.widths.first_guess import choose_layouts
from atmosindy.equation.equation import Equation
from atmosindy.equation.parts import Term
from atmosindy.io.loading import Fields, Loaded, announce_download, load
from atmosindy.noise.gaussian import Noise
from atmosindy.regression.fitting import Selector
from atmosindy.regression.problem import Problem
from atmosindy.runtime.errors import InputError, setting
from atmosindy.settings.fit import FitSettings
from atmosindy.terms.algebra import Expression
from atmosindy.terms.library import Library, build_library
from atmosindy.terms.presets import PRIMITIVE, PRIMITIVE_BALANCES
from atmosindy.terms.syntax import names_in
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak.form import ColumnSet, level_margin
from atmosindy.weak.layers import Layers, choose_layers
from atmosindy.weak.system import System
from atmosindy.weak.windows import Layout


@dataclass(frozen=True)
class Sought:
    """One equation to find."""

    lhs: str
    library: Library
    layers: Layers
    refine: bool

    @property
    def names(self) -> list[str]:
        return list(self.library.candidates)

    @cached_property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for one in self.library.columns for name in one.variables()))

    def selector(self, system: System) -> Selector:
        problem = Problem(system, range(len(self.names) + 1))
        if problem.vanishes[-1]:
            raise InputError(
                f"The left-hand side {self.lhs!r} is zero everywhere: its field is constant along that "
                "derivative. Choose a field that changes."
            )
        if problem.vanishes[:-1].all():
            raise InputError("Every candidate is zero on these data. Add other terms.")
        return Selector(problem, self.library.complexity, self.refine)


@dataclass(frozen=True)
class Prepared:
    sought: list[Sought]
    given: list[Equation]  # supplied from theory, to close a system
    settings: FitSettings
    loaded: Loaded
    survey: Survey
    layouts: list[Layout]  # the first guess

    @property
    def expressions(self) -> list[Expression]:
        return [column for one in self.sought for column in one.library.columns]

    @cached_property
    def pilot(self) -> Survey:
        variables = list(dict.fromkeys(name for one in self.sought for name in one.variables))
        margin = level_margin(self.survey.trajectories[0].grid, self.expressions)
        return self.survey.pilot(self.layouts[0], variables, margin)

    def without_noise(self) -> Prepared:
        def quiet(survey: Survey) -> Survey:
            return replace(
                survey, noise=[dict.fromkeys(own, Noise(0.0, detected=False)) for own in survey.noise]
            )

        prepared = replace(self, survey=quiet(self.survey))
        vars(prepared)["pilot"] = quiet(self.pilot)
        return prepared

    def columns(self, vocabulary: Vocabulary) -> list[ColumnSet]:
        return [
            ColumnSet(list(map(vocabulary.expand, [*one.names, one.lhs])), one.layers) for one in self.sought
        ]


def prepare(
    fields: Fields, lhs: str | Sequence[str] | None, settings: FitSettings, judged: bool = True
) -> Prepared:
    """Read the grid, spell out the candidates, measure the noise and guess at the windows.

    A fit that is neither `judged` nor corrected has no use for the noise.
    """
    sides = [lhs] if isinstance(lhs, str) else list(dict.fromkeys(lhs or ()))
    if bool(sides) == bool(settings.system) or settings.system and settings.library:
        raise InputError(
            f"Give either {setting('lhs', 'dt(u)')}, or {setting('system', 'primitive')}, which has its own "
            "left-hand sides and libraries."
        )
    if settings.level is None and (settings.system or settings.vary == "level"):
        settings = replace(settings, level="all")
    loaded = load(
        fields,
        settings,
        settings,
        [name for text in (*(sides or PRIMITIVE), *(settings.terms or ())) for name in names_in(text)],
    )
    trajectories, vocabularies = loaded.trajectories, list(map(Vocabulary, loaded.trajectories))
    vocabulary, grid, given = vocabularies[0], trajectories[0].grid, list[Equation]()
    if settings.system:
        sides, given = _primitive_equations(vocabulary)
        settings = replace(settings, vary=settings.vary or "level")
    if (
        settings.vary == "level"
        and not grid.stacked
        or settings.vary == "latitude"
        and not grid.geometry.angles
    ):
        needs = "several levels" if settings.vary == "level" else "a latitude-longitude grid"
        raise InputError(f"{setting('vary', settings.vary)} needs {needs}. Leave it out.")
    sides = [side for one in sides for side in _real_parts(one, vocabulary)]
    libraries = [build_library(vocabulary, side, settings, shared=len(sides) > 1) for side in sides]
    sought = [
        Sought(side, library, choose_layers(grid, library.columns), settings.refine)
        for side, library in zip(sides, libraries, strict=True)
    ]
    columns = [column for library in libraries for column in library.columns]
    variables = list(dict.fromkeys(name for one in sought for name in one.variables))
    announce_download(trajectories, variables)
    layouts = choose_layouts(trajectories, libraries[0].lhs, columns, settings)
    noise = [
        measure_noise(
            trajectory, variables if judged or settings.correct_noise is not False else [], settings
        )
        for trajectory in trajectories
    ]
    return Prepared(
        sought, given, settings, loaded, Survey(vocabularies, trajectories, noise, settings), layouts
    )


def _real_parts(lhs: str, vocabulary: Vocabulary) -> list[str]:
    """A complex field is read as two real ones, and so its equation is two."""
    readings = vocabulary.readings
    names = [n for n in names_in(lhs) if n not in readings and {f"{n}_re", f"{n}_im"} <= readings.keys()]
    if len(names) != 1 or not re.fullmatch(rf"\s*\w+\(\s*{names[0]}\s*\)\s*", lhs):
        return [lhs]
    return [re.sub(rf"\b{names[0]}\b(?!\s*\()", f"{names[0]}_{part}", lhs) for part in ("re", "im")]


def _primitive_equations(vocabulary: Vocabulary) -> tuple[list[str], list[Equation]]:
    """The left-hand sides to fit, and the balances that must be given because the data cannot show them."""
    grid = vocabulary.grid
    if not grid.geometry.angles or not grid.stacked or not grid.levels or grid.levels.role != "p":
        raise InputError(
            f"{setting('system', 'primitive')} needs a latitude-longitude grid and at least two pressure "
            f"levels. Sigma or hybrid levels need {setting('to_pressure', [850, 700, 500, 300])}."
        )
    sides, given = [], []
    for lhs in PRIMITIVE:
        (field,) = names_in(lhs)
        reading = vocabulary.readings.get(field)
        if lhs in PRIMITIVE_BALANCES and (reading is None or reading.derived):
            why = f"{field} was itself derived from it" if reading else f"the data lack {field}"
            terms = [Term(name, value, given=True) for name, value in PRIMITIVE_BALANCES[lhs].items()]
            given.append(Equation(lhs, terms, notes=[f"This comes from theory, because {why}."]))
        else:
            sides.append(lhs)
    return sides, given
