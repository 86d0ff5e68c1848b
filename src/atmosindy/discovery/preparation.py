"""Step 1. What a fit knows before it integrates: the grid, the candidates and the noise."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from atmosindy.discovery.observations import Damage, bridging_notes, choose_weighting, find_damage, mended
from atmosindy.discovery.rows import Rows, Run
from atmosindy.discovery.subsample import choose_subsample, value_ranges
from atmosindy.discovery.targets import Law, Target, matching, read_given, without_given
from atmosindy.discovery.ties import join_into_laws
from atmosindy.discovery.widths.first_guess import choose_layouts
from atmosindy.equation.equation import Equation
from atmosindy.equation.parts import Constant, Term
from atmosindy.grids.grid import Grid
from atmosindy.io.loading import Fields, Loaded, announce_size, load
from atmosindy.noise.measuring import measure_noise
from atmosindy.runtime.errors import InputError, setting
from atmosindy.settings.fit import FitSettings
from atmosindy.terms.algebra import Expression
from atmosindy.terms.library import build_library
from atmosindy.terms.presets import PRIMITIVE, PRIMITIVE_BALANCES
from atmosindy.terms.syntax import names_in
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak.form import ColumnSet, level_margin
from atmosindy.weak.layers import choose_layers
from atmosindy.weak.windows import Layout

# A field is far from zero if that is this many of its ranges away. Its square then departs from a straight
# line by under 2% of its own range.
FAR_FROM_ZERO = 3
# Fields share test functions if their own would differ by at most this factor, which the widths tried span.
LARGEST_SCALE_RATIO = 2


@dataclass(frozen=True)
class FoundConstants:
    """The constants inside terms.

    Attributes:
        values: Each at its best value.
        rivals: For a constant that the data leave open, another value that fits as well.
        term_errors: By left-hand side and term, a coefficient's standard error when they are uncertain too.
    """

    values: dict[str, Constant] = field(default_factory=dict)
    rivals: dict[str, float] = field(default_factory=dict)
    term_errors: dict[str, dict[str, float]] = field(default_factory=dict)

    def among(self, terms: Sequence[str]) -> dict[str, Constant]:
        """Those that any of these `terms` holds."""
        held = {name for text in terms for name in names_in(text)}
        return {name: constant for name, constant in self.values.items() if name in held}


@dataclass(frozen=True)
class Prepared:
    """The input of a fit, read and checked.

    Attributes:
        laws: The equations to fit.
        sides: Their left-hand sides, in the user's order.
        from_theory: Equations that close a system, and that these data cannot show.
        settings: The user's options, with those that a system implies.
        loaded: The data as they were opened, with where they came from.
        record: The rows of all the data.
        subsample: Those of a part that is held in memory.
        observed: That part as it was read. `record` and `subsample` are mended.
        first_guess: The windows that the spectrum suggests.
        damage: What instruments had done to the data.
        constants: The constants inside terms, once they have been found.
    """

    laws: list[Law]
    sides: list[str]
    from_theory: list[Equation]
    settings: FitSettings
    loaded: Loaded
    record: Rows
    subsample: Rows
    observed: Rows
    first_guess: Layout
    damage: Damage
    constants: FoundConstants = field(default_factory=FoundConstants)

    @property
    def targets(self) -> list[Target]:
        """The equations of all the laws."""
        return [target for law in self.laws for target in law.targets]

    @property
    def expressions(self) -> list[Expression]:
        """Every column of every equation."""
        return [column for target in self.targets for column in target.columns(self.record.first.vocabulary)]

    @property
    def enlargement(self) -> float:
        """How many times larger the record is than the subsample."""
        return self.record.samples / self.subsample.samples

    def columns(self, vocabulary: Vocabulary) -> list[ColumnSet]:
        """The columns [G b] of each equation, in the names of one run."""
        return [column_set for law in self.laws for column_set in law.columns(vocabulary)]


def prepare(
    fields: Fields,
    lhs: str | Sequence[str] | None,
    settings: FitSettings,
    judged: bool = True,
    grown: Mapping[str, Sequence[str]] | None = None,
) -> Prepared:
    """Read the grid, spell out the candidates, measure the noise and make a first guess at the windows.

    Args:
        fields: The data, as for `discover`.
        lhs: One left-hand side or several, or None if the settings name a system.
        settings: The options of the fit.
        judged: Whether a verdict will follow. A fit that is neither judged nor corrected needs no noise.
        grown: For each left-hand side, the terms that earlier fits suggested.
    """
    sides = _left_hand_sides(lhs, settings)
    given = read_given(settings.given, sides or PRIMITIVE, settings.firm_only)
    if settings.level is None and (settings.system or settings.vary == "level"):
        settings = replace(settings, level="all")
    texts = [*(sides or PRIMITIVE), *(settings.terms or ())]
    loaded = load(fields, settings, settings, [name for text in texts for name in names_in(text)])
    settings = replace(settings, repair=loaded.hints.repair)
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
        sides, from_theory = _primitive_equations(vocabulary, given)
        settings = replace(settings, vary=settings.vary or "level")
    _check_varying(settings.vary, grid)
    sides = [part for side in sides for part in _real_parts(side, vocabulary)]
    targets = [
        _target(
            side, vocabulary, settings, len(sides) > 1, (grown or {}).get(side, ()), matching(side, given)
        )
        for side in sides
    ]
    columns = [column for target in targets for column in target.columns(vocabulary)]
    variables = list(dict.fromkeys(name for target in targets for name in target.variables))

    announce_size(trajectories, variables)
    first_guess = choose_layouts(trajectories, targets[0].library.lhs, columns, settings)[0]
    measured = variables if judged or settings.correct_noise is not False else []
    runs = [
        Run(each.trajectory, each, measure_noise(each.trajectory, measured, settings))
        for each in vocabularies
    ]
    left_sides = [target.library.lhs for target in targets]
    record = Rows(runs, settings)
    margin = level_margin(grid, columns)
    subsample = observed = choose_subsample(record, first_guess, variables, margin)

    damage = find_damage(record, observed, first_guess, variables, left_sides)
    record = mended(record, damage.repairs)
    if damage.is_in_samples:
        subsample = choose_subsample(record, first_guess, variables, margin)
        damage = replace(damage, notes=damage.notes + bridging_notes(observed, subsample, variables))
    weighting = choose_weighting(record, left_sides)
    record, subsample, observed = (
        replace(rows, weighting=weighting) for rows in (record, subsample, observed)
    )
    if settings.refine:
        targets = [_with_offset_fields(target, subsample) for target in targets]
    laws = join_into_laws(targets, vocabulary, settings)
    return Prepared(
        laws, sides, from_theory, settings, loaded, record, subsample, observed, first_guess, damage
    )


def _target(
    lhs: str,
    vocabulary: Vocabulary,
    settings: FitSettings,
    shared: bool,
    grown: Sequence[str],
    given: Equation | None,
) -> Target:
    library = build_library(vocabulary, lhs, settings, shared, grown)
    kept = given.terms if given else []
    columns = [*library.columns, *(vocabulary.expand(term.name) for term in kept)]
    if given:
        library = without_given(library, given, vocabulary)
    variables = list(dict.fromkeys(name for column in columns for name in column.variables()))
    return Target(lhs, library, choose_layers(vocabulary.grid, columns), variables, kept)


def split_by_scale(prepared: Prepared) -> list[Prepared]:
    """Gather the laws into groups that can share their test functions, whatever order they were given in.

    The fields of a named system move together, and so stay in one group.
    """
    if len(prepared.laws) == 1 or prepared.settings.system:
        return [prepared]
    trajectories = [run.trajectory for run in prepared.record.runs]
    groups: list[tuple[Layout, list[Law]]] = []
    for law in sorted(prepared.laws, key=lambda law: law.targets[0].lhs):
        layout = choose_layouts(
            trajectories, law.targets[0].library.lhs, prepared.expressions, prepared.settings
        )[0]
        for shared_layout, members in groups:
            if _are_alike(layout, shared_layout):
                members.append(law)
                break
        else:
            groups.append((layout, [law]))

    parts = []
    margin = level_margin(prepared.record.grid, prepared.expressions)
    for layout, members in groups:
        part = replace(prepared, laws=members, first_guess=layout)
        if prepared.enlargement > 1:
            variables = list(dict.fromkeys(name for target in part.targets for name in target.variables))
            part = replace(part, subsample=choose_subsample(prepared.record, layout, variables, margin))
        parts.append(part)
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


def _with_offset_fields(target: Target, subsample: Rows) -> Target:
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


def _primitive_equations(vocabulary: Vocabulary, given: list[Equation]) -> tuple[list[str], list[Equation]]:
    """The left-hand sides to fit, and the balances that are `given` or that the data cannot show.

    A balance holds no physics that other data could add, so a given one is kept as it is.
    """
    grid = vocabulary.grid
    if not grid.geometry.angles or not grid.stacked or not grid.levels or grid.levels.role != "p":
        raise InputError(
            f"{setting('system', 'primitive')} needs a latitude-longitude grid and at least two pressure "
            f"levels. Sigma or hybrid levels need {setting('to_pressure', [850, 700, 500, 300])}."
        )
    sides = []
    from_theory = []
    for lhs in PRIMITIVE:
        if lhs in PRIMITIVE_BALANCES and (kept := matching(lhs, given)) and kept.terms:
            from_theory.append(Equation(lhs, kept.terms))
            continue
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
