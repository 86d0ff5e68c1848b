"""Step 1. What a fit knows before it integrates: the grid, the candidates and the noise."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from atmosindy.discovery.data import FitData
from atmosindy.discovery.observations import Damage, bridging_notes, choose_weighting, find_damage, mended
from atmosindy.discovery.subsample import choose_subsample, value_ranges
from atmosindy.discovery.widths.first_guess import choose_layouts
from atmosindy.equation.equation import Equation
from atmosindy.equation.parts import Constant, Term
from atmosindy.grids.grid import Grid
from atmosindy.io.loading import Fields, Loaded, announce_size, load
from atmosindy.noise.measuring import measure_noise
from atmosindy.regression.problem import Problem
from atmosindy.regression.selector import Selector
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

# A field is far from zero if that is this many of its ranges away. Its square then departs from a straight
# line by under 2% of its own range.
FAR_FROM_ZERO = 3
# Fields share test functions if their own would differ by at most this factor, which the widths tried span.
LARGEST_SCALE_RATIO = 2


@dataclass(frozen=True)
class Target:
    """One equation to fit.

    Attributes:
        lhs: Its left-hand side, as text.
        library: Its candidates.
        layers: Its test functions across levels.
        refine: Whether the best subset is selected. Otherwise MSTLS selects, as in the paper.
        offset_fields: The variables that stay far from zero, as a temperature in kelvin does.
        given: The equation whose terms it keeps. They are then a part of `lhs`.
    """

    lhs: str
    library: Library
    layers: Layers
    refine: bool
    offset_fields: Collection[str] = ()
    given: Equation | None = None

    @cached_property
    def names(self) -> list[str]:
        """The candidates, in the order of G's columns."""
        return list(self.library.candidates)

    @cached_property
    def variables(self) -> list[str]:
        """The variables that its candidates and left-hand side read."""
        return list(dict.fromkeys(name for column in self.library.columns for name in column.variables()))

    def selector(self, system: System, required: Collection[int] = ()) -> Selector:
        """Search for the best terms.

        Args:
            system: Its columns are the candidates and the left-hand side.
            required: The candidates that every set of terms must hold.
        """
        problem = Problem(system, range(len(self.names) + 1))
        if problem.vanishes[-1] and not self.given:
            raise InputError(
                f"The left-hand side {self.lhs!r} is zero everywhere: its field is constant along that "
                "derivative. Choose a field that changes."
            )
        if problem.vanishes[:-1].all():
            raise InputError("Every candidate is zero on these data. Add other terms.")
        return Selector.of(problem, self.library.complexity, self.refine, required)


@dataclass(frozen=True)
class Prepared:
    """The input of a fit, read and checked.

    Attributes:
        targets: The equations to fit.
        from_theory: Equations that close a system, and that these data cannot show.
        settings: The user's options, with those that a system implies.
        loaded: The data as they were opened, with where they came from.
        data: The whole record.
        subsample: A part of it that is held in memory.
        first_guess: The windows of each trajectory, as its spectrum suggests.
        damage: What instruments had done to the data. `data` and `subsample` are already mended.
        constants: The constants inside terms, once they have been found.
        rival_constants: For a constant that the data leave open, another value that fits as well.
        errors_with_constants: By left-hand side and term, the standard error of a coefficient when the
            constants are uncertain too.
    """

    targets: list[Target]
    from_theory: list[Equation]
    settings: FitSettings
    loaded: Loaded
    data: FitData
    subsample: FitData
    first_guess: list[Layout]
    damage: Damage
    constants: dict[str, Constant] = field(default_factory=dict)
    rival_constants: dict[str, float] = field(default_factory=dict)
    errors_with_constants: dict[str, dict[str, float]] = field(default_factory=dict)

    @property
    def expressions(self) -> list[Expression]:
        """Every column of every target."""
        return [column for target in self.targets for column in target.library.columns]

    @property
    def enlargement(self) -> float:
        """How many times larger the record is than the subsample."""
        return self.data.samples / self.subsample.samples

    def columns(self, vocabulary: Vocabulary) -> list[ColumnSet]:
        """The columns [G b] of each target, in the names of one trajectory."""
        column_sets = []
        for target in self.targets:
            expressions = [vocabulary.expand(text) for text in (*target.names, target.lhs)]
            column_sets.append(ColumnSet(expressions, target.layers))
        return column_sets


def prepare(
    fields: Fields,
    lhs: str | Sequence[str] | None,
    settings: FitSettings,
    judged: bool = True,
    grown: Mapping[str, Sequence[str]] | None = None,
    kept_terms: Sequence[str] = (),
) -> Prepared:
    """Read the grid, spell out the candidates, measure the noise and make a first guess at the windows.

    Args:
        fields: The data, as for `discover`.
        lhs: One left-hand side or several, or None if the settings name a system.
        settings: The options of the fit.
        judged: Whether a verdict will follow. A fit that is neither judged nor corrected needs no noise.
        grown: For each left-hand side, the terms that earlier fits suggested.
        kept_terms: The terms of a given model, which must be read and integrated too.
    """
    sides = _left_hand_sides(lhs, settings)
    if settings.level is None and (settings.system or settings.vary == "level"):
        settings = replace(settings, level="all")
    texts = [*(sides or PRIMITIVE), *(settings.terms or ())]
    loaded = load(fields, settings, settings, [name for text in texts for name in names_in(text)])
    trajectories = loaded.trajectories
    vocabularies = [Vocabulary(trajectory) for trajectory in trajectories]
    if settings.constants:
        _check_constants(settings.constants, texts, vocabularies[0])
        # The longest delay decides how far back the windows must read. Other constants may start anywhere.
        upper_ends = {name: high for name, (_, high) in settings.constants.items()}
        vocabularies = [vocabulary.with_constants(upper_ends) for vocabulary in vocabularies]
    vocabulary = vocabularies[0]
    grid = trajectories[0].grid

    from_theory: list[Equation] = []
    if settings.system:
        sides, from_theory = _primitive_equations(vocabulary)
        settings = replace(settings, vary=settings.vary or "level")
    _check_varying(settings.vary, grid)
    sides = [part for side in sides for part in _real_parts(side, vocabulary)]
    targets = []
    for side in sides:
        library = build_library(
            vocabulary, side, settings, shared=len(sides) > 1, grown=(grown or {}).get(side, ())
        )
        targets.append(Target(side, library, choose_layers(grid, library.columns), settings.refine))
    columns = [column for target in targets for column in target.library.columns]
    columns += [vocabulary.expand(text) for text in kept_terms]
    variables = list(dict.fromkeys(name for column in columns for name in column.variables()))

    announce_size(trajectories, variables)
    first_guess = choose_layouts(trajectories, targets[0].library.lhs, columns, settings)
    measured = variables if judged or settings.correct_noise is not False else []
    noise = [measure_noise(trajectory, measured, settings) for trajectory in trajectories]
    data = FitData(trajectories, vocabularies, noise, settings)
    margin = level_margin(grid, columns)
    subsample = choose_subsample(data, first_guess[0], variables, margin)

    left_sides = [target.library.lhs for target in targets]
    damage = find_damage(data, subsample, variables, left_sides)
    if damage.repairs:
        data = mended(data, damage.repairs)
        observed = subsample
        subsample = choose_subsample(data, first_guess[0], variables, margin)
        damage = replace(damage, notes=damage.notes + bridging_notes(observed, subsample, damage.repairs))
    weighting = choose_weighting(data, left_sides)
    data = replace(data, weighting=weighting)
    subsample = replace(subsample, weighting=weighting)
    if settings.refine:
        targets = [_with_offset_fields(target, subsample) for target in targets]
    return Prepared(targets, from_theory, settings, loaded, data, subsample, first_guess, damage)


def split_by_scale(prepared: Prepared) -> list[Prepared]:
    """Gather the targets into groups that can share their test functions, whatever order they were given in.

    The fields of a named system move together, and so stay in one group.
    """
    if len(prepared.targets) == 1 or prepared.settings.system:
        return [prepared]
    trajectories = prepared.data.trajectories
    groups: list[tuple[list[Layout], list[Target]]] = []
    for target in sorted(prepared.targets, key=lambda target: target.lhs):
        layouts = choose_layouts(trajectories, target.library.lhs, prepared.expressions, prepared.settings)
        for shared_layouts, members in groups:
            if _are_alike(layouts[0], shared_layouts[0]):
                members.append(target)
                break
        else:
            groups.append((layouts, [target]))

    parts = []
    margin = level_margin(prepared.data.grid, prepared.expressions)
    for layouts, members in groups:
        subsample = prepared.subsample
        if prepared.enlargement > 1:
            variables = list(dict.fromkeys(name for target in members for name in target.variables))
            subsample = choose_subsample(prepared.data, layouts[0], variables, margin)
        parts.append(replace(prepared, targets=members, first_guess=layouts, subsample=subsample))
    return parts


def _are_alike(first: Layout, second: Layout) -> bool:
    radii = [sorted((one.radius, other.radius)) for one, other in zip(first, second, strict=True)]
    return all(larger <= LARGEST_SCALE_RATIO * smaller for smaller, larger in radii)


def _check_constants(constants: Collection[str], texts: Sequence[str], vocabulary: Vocabulary) -> None:
    used = {name for text in texts for name in names_in(text)}
    for name in constants:
        if name not in used:
            raise InputError(
                f"{setting('constants')} names '{name}', which no term holds. Add one, such as "
                f"{setting('terms', [f'exp(-{name}*t)'])}."
            )
        if name in vocabulary.readings or vocabulary.coordinate_axis(name):
            raise InputError(f"The constant '{name}' is also a name in the data. Choose another name for it.")


def _with_offset_fields(target: Target, subsample: FitData) -> Target:
    """Mark the variables that stay far from zero, so that the zero of their unit cannot sway the choice."""
    if target.library.preset not in ("standard", "transport", None):
        return target
    offset_fields = []
    for name, (least, greatest) in value_ranges(subsample, target.variables).items():
        if max(least, -greatest) > FAR_FROM_ZERO * (greatest - least):
            offset_fields.append(name)
    library = target.library.with_offset_fields(offset_fields, subsample.settings.terms or ())
    return replace(target, library=library, offset_fields=offset_fields)


def _left_hand_sides(lhs: str | Sequence[str] | None, settings: FitSettings) -> list[str]:
    """The distinct left-hand sides that the user gave. There are none exactly when a system is named."""
    if isinstance(lhs, str):
        lhs = [lhs]
    sides = list(dict.fromkeys(lhs or ()))
    if settings.system:
        is_consistent = not sides and not settings.library
    else:
        is_consistent = bool(sides)
    if not is_consistent:
        raise InputError(
            f"Give either {setting('lhs', 'dt(u)')}, or {setting('system', 'primitive')}, which has its own "
            "left-hand sides and libraries."
        )
    return sides


def _check_varying(vary: str | None, grid: Grid) -> None:
    if vary == "level" and not grid.stacked:
        raise InputError(f"{setting('vary', vary)} needs several levels. Leave it out.")
    if vary == "latitude" and grid.geometry.name != "sphere":
        raise InputError(f"{setting('vary', vary)} needs a latitude-longitude grid. Leave it out.")


def _real_parts(lhs: str, vocabulary: Vocabulary) -> list[str]:
    """A complex field is read as two real ones, and so its equation is two."""
    readings = vocabulary.readings
    complex_fields = [
        name for name in names_in(lhs) if name not in readings and {f"{name}_re", f"{name}_im"} <= {*readings}
    ]
    if len(complex_fields) != 1:
        return [lhs]
    (name,) = complex_fields
    is_one_operator = re.fullmatch(rf"\s*\w+\(\s*{name}\s*\)\s*", lhs)
    if not is_one_operator:
        return [lhs]
    return [re.sub(rf"\b{name}\b(?!\s*\()", f"{name}_{part}", lhs) for part in ("re", "im")]


def _primitive_equations(vocabulary: Vocabulary) -> tuple[list[str], list[Equation]]:
    """The left-hand sides to fit, and the balances that must be given because the data cannot show them."""
    grid = vocabulary.grid
    if not grid.geometry.angles or not grid.stacked or not grid.levels or grid.levels.role != "p":
        raise InputError(
            f"{setting('system', 'primitive')} needs a latitude-longitude grid and at least two pressure "
            f"levels. Sigma or hybrid levels need {setting('to_pressure', [850, 700, 500, 300])}."
        )
    sides = []
    from_theory = []
    for lhs in PRIMITIVE:
        (name,) = names_in(lhs)
        reading = vocabulary.readings.get(name)
        is_observed = reading is not None and not reading.derived
        if is_observed or lhs not in PRIMITIVE_BALANCES:
            sides.append(lhs)
            continue
        why = f"{name} was itself derived from it" if reading else f"the data lack {name}"
        terms = [Term(name, value, given=True) for name, value in PRIMITIVE_BALANCES[lhs].items()]
        from_theory.append(Equation(lhs, terms, notes=[f"This comes from theory, because {why}."]))
    return sides, from_theory
