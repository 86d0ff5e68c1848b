"""Preset libraries. Each is a fair test: most of its candidates are physically wrong."""

from __future__ import annotations

import re
from itertools import combinations_with_replacement, groupby
from typing import NamedTuple

from atmosindy.cf import marks
from atmosindy.cf.variables import GAS_CONSTANT
from atmosindy.runtime.errors import InputError, suggest
from atmosindy.settings.fit import PRESETS
from atmosindy.terms.syntax import Call, Name, is_name, names_in, parse, walk
from atmosindy.terms.vocabulary import Vocabulary

# The left-hand sides of the primitive equations in pressure coordinates.
PRIMITIVE = ("dt(u)", "dt(v)", "dt(T)", "dp(Phi)", "dp(omega)")
# Hydrostatic balance and continuity, which close that system when the data cannot show them.
PRIMITIVE_BALANCES = {"dp(Phi)": {"T/p": -GAS_CONSTANT}, "dp(omega)": {"div": -1.0}}

# The standard preset's sizes. Each trades the equations that it can express against its number of candidates.
MOST_STANDARD_FIELDS = 4  # Of a dataset with more, only the winds and the left-hand side are multiplied.
MOST_LINEAR_FIELDS = 8  # So many of its other variables are offered alone, with their derivatives.
# Time series have no derivatives to offer, so the same number of candidates holds more fields.
MOST_FIELDS_OF_A_SERIES = 8
MOST_LINEAR_FIELDS_OF_A_SERIES = 40
DEGREE = 2  # of monomials: enough for advection
DEGREE_OF_SCALAR_ON_A_LINE = 3  # With one field and one space axis, a further degree adds few candidates.
ORDER = 2  # of derivatives: enough for diffusion
ORDER_ON_A_LINE = 4  # With one space axis there is room for dispersion and hyperdiffusion.
REACTION_DEGREE = 3  # Reactions are often cubic.
MOST_REACTING_FIELDS = 2  # With one or two fields, cubic reactions add only a few candidates.

# Candidates are separated by commas; {q} is the field on the left-hand side, and {height} is Phi or h.
_MOMENTUM = """advect(u), advect(v), f*v, f*u, dx({height}), dy({height}), omega*dp(u), omega*dp(v),
    u*div, v*div, 1, u, v, omega, u^2, u*v, v^2, u*omega, v*omega, dx(u), dy(u), dx(v), dy(v),
    lap(u), lap(v), dx(T), dy(T)"""
_VORTICITY = """advect(zeta), beta*v, f*div, zeta*div, omega*dp(zeta), dy(omega)*dp(u) - dx(omega)*dp(v),
    1, zeta, zeta^2, div, div^2, u, v, u^2, u*v, v^2, beta*u, f*zeta, zeta*u, zeta*v, dx(zeta), dy(zeta),
    dx(zeta^2), dy(zeta^2), lap(zeta), dx(div), dy(div), omega, f*omega, zeta*omega"""
_TRANSPORT = """advect({q}), {q}*div, div, omega*dp({q}), w*dz({q}), omega*{q}/p, 1, {q}, {q}^2, u, v,
    u^2, u*v, v^2, {q}*u, {q}*v, dx({q}), dy({q}), dx({q}^2), dy({q}^2), lap({q}), lap({q}^2),
    dx(u^2), dy(v^2), dx(u*v), dy(u*v), beta*v, f*u, omega*u, omega*v"""
_HYDROSTATIC = """T/p, 1, 1/p, 1/p^2, T, T^2, T/p^2, theta/p, Phi/p, Phi, u/p, v/p, f*u, f*u/p, u^2/p, v^2/p,
    omega, omega/p, dy(T), lap(T)"""
_CONTINUITY = """div, dx(u), dy(u), dx(v), zeta, p*div, div^2, omega/p, omega, 1, u, v, beta*v, f*div, f*zeta,
    advect(T), dx(T), dy(T), lap(Phi)"""
_TEMPLATES = {
    "momentum": _MOMENTUM,
    "vorticity": _VORTICITY,
    "transport": _TRANSPORT,
    "hydrostatic": _HYDROSTATIC,
    "continuity": _CONTINUITY,
}
# Drag, diffusion and thermal relaxation, with rates and temperatures that are low powers of cos(lat).
_DRAG = "{q}, cos(lat)^2*{q}, sqrt(u^2 + v^2)*{q}, lap({q}), lap(lap({q}))"
_RELAXATION = """T, cos(lat)^2*T, cos(lat)^4*T, 1, sin(lat), cos(lat)^2, cos(lat)^4, cos(lat)^6, lap(T),
    lap(lap(T))"""


def _listed(template: str, **names: str) -> list[str]:
    """Fill in a template's names, and split it into its candidates."""
    outside_brackets = r",(?![^()]*\))"  # The comma in max(u, 0) parts no candidates.
    return [term.strip() for term in re.split(outside_brackets, template.format(**names))]


# What the primitive equations are offered beyond their dynamics. Only these may vary with level.
PHYSICS = {"dt(u)": _listed(_DRAG, q="u"), "dt(v)": _listed(_DRAG, q="v"), "dt(T)": _listed(_RELAXATION)}


def field_of(lhs: str, vocabulary: Vocabulary) -> str:
    """Name the field that an equation is for: the first one under `dt`, or else the first of all.

    Args:
        lhs: The left-hand side, as text.
        vocabulary: The names of the dataset, which tell fields from coordinates and constants.
    """
    tree = parse(lhs)
    tendencies = [node for node in walk(tree) if isinstance(node, Call) and node.function.startswith("dt")]
    for branch in (*tendencies, tree):
        names = [node.name for node in walk(branch) if isinstance(node, Name)]
        for name in names:
            if vocabulary.can_express(name) and vocabulary.expand(name).variables():
                return name
    raise InputError(f"The left-hand side {lhs!r} holds no field. Try, say, 'dt(u)'.")


def default_preset(lhs: str, vocabulary: Vocabulary) -> str:
    """Return the name of the preset to use when the user names none.

    Args:
        lhs: The left-hand side, as text.
        vocabulary: The names of the dataset. The presets for tendencies need winds on a rotating sphere.
    """
    if parse(lhs) == parse("dp(Phi)"):
        return "hydrostatic"
    if parse(lhs) == parse("dp(omega)"):
        return "continuity"
    if "f" not in vocabulary.geometry.known_factors() or not vocabulary.can_express("flux(1)"):
        return "standard"
    target = vocabulary.expand(field_of(lhs, vocabulary))
    if target in (vocabulary.expand("u"), vocabulary.expand("v")):
        return "momentum"
    if target == vocabulary.expand("zeta") and not vocabulary.is_impostor("zeta"):
        return "vorticity"
    return "transport"


def preset_terms(
    preset: str, lhs: str, vocabulary: Vocabulary, max_degree: int | None = None, max_order: int | None = None
) -> list[str]:
    """Return every candidate of a preset as text, whether or not the data can express it.

    Args:
        preset: A name from `PRESETS`.
        lhs: The left-hand side, as text.
        vocabulary: The names of the dataset.
        max_degree: For the standard preset, the highest degree of a monomial. None chooses it from the data.
        max_order: For the standard preset, the highest order of a derivative. None chooses it from the data.
    """
    if preset not in PRESETS:
        raise InputError(f"Unknown library '{preset}'. {suggest(preset, PRESETS)}")
    target = field_of(lhs, vocabulary)
    if preset == "standard":
        return _standard(lhs, target, vocabulary, max_degree, max_order)
    height = "Phi"
    if "Phi" not in vocabulary.readings and "h" in vocabulary.readings:
        height = "h"
    return _listed(_TEMPLATES[preset], q=target, height=height)


def _standard(
    lhs: str, target: str, vocabulary: Vocabulary, max_degree: int | None, max_order: int | None
) -> list[str]:
    """Generate the paper's ansatz: derivatives along single axes of monomials, with flux and advection."""
    space = [role for role in reversed(vocabulary.grid.roles) if role != "t"]
    fields = standard_fields(lhs, target, vocabulary)
    variables = [*fields.multiplied, *fields.linear]
    on_a_line = len(space) == 1
    if max_order is None:
        max_order = ORDER_ON_A_LINE if on_a_line else ORDER

    operators = []
    for role in space:
        operators += [derivative_name(role, order) for order in range(1, max_order + 1)]
    order_in_time = max(piece.order("t") for piece, _ in vocabulary.expand(lhs).pieces)
    if order_in_time == 0 and len(vocabulary.grid.time) > 1:
        operators.append("dt")

    terms = ["1"]
    if len(space) > 1:
        terms += [f"flux({target})", f"advect({target})"]
    monomials = _standard_monomials(fields, on_a_line, max_degree)
    if max_degree is None and len(variables) <= MOST_REACTING_FIELDS:
        terms += monomials_of(variables, REACTION_DEGREE)
    else:
        terms += monomials
    # Lower derivatives in time are damping, as dt(u) is in an equation for dtt(u).
    terms += [f"{derivative_name('t', order)}({target})" for order in range(1, order_in_time)]
    for operator in operators:
        terms += [f"{operator}({monomial})" for monomial in monomials]
    static_fields = [name for name in vocabulary.static if name != target and is_name(name)]
    for static in static_fields[:MOST_STANDARD_FIELDS]:
        terms += _with_coefficient(static, target, space)
    return list(dict.fromkeys(terms))


def _standard_monomials(fields: StandardFields, on_a_line: bool, max_degree: int | None) -> list[str]:
    if max_degree is not None:
        degree = max_degree
    elif on_a_line and len(fields.multiplied) == 1 and not fields.linear:
        degree = DEGREE_OF_SCALAR_ON_A_LINE
    else:
        degree = DEGREE
    return monomials_of(fields.multiplied, degree) + fields.linear


def derivative_name(role: str, order: int) -> str:
    """Spell the operator of a derivative of this `order` along the axis `role`, such as dxx."""
    return "d" + role * order


def _with_coefficient(static: str, target: str, space: list[str]) -> list[str]:
    """Return the terms in which a field that never changes is a source, a rate, a speed or a diffusivity."""
    if not space:  # It is a parameter that differs from run to run.
        return [static, f"{target}*{static}"]
    diffusion = " + ".join(f"d{role}({static}*d{role}({target}))" for role in space)
    speeds = [f"{static}*d{role}({target})" for role in space]
    return [static, f"{target}*{static}", *speeds, f"{static}*lap({target})", diffusion]


def monomials_of(fields: list[str], max_degree: int) -> list[str]:
    """Spell every product of the `fields` up to `max_degree`, such as u, v, u^2, u*v and v^2."""
    monomials = []
    for degree in range(1, max_degree + 1):
        for factors in combinations_with_replacement(fields, degree):
            powers = []
            for name, repeats in groupby(factors):
                exponent = len(list(repeats))
                powers.append(name if exponent == 1 else f"{name}^{exponent}")
            monomials.append("*".join(powers))
    return monomials


class StandardFields(NamedTuple):
    """The fields that the standard preset multiplies together, offers only alone, and omits."""

    multiplied: list[str]
    linear: list[str]
    left_out: list[str]

    def notes(self) -> list[str]:
        """Say what a large dataset has cost the library."""
        notes = []
        if self.linear:
            notes.append(
                f"With so many variables, products of these were left out: {', '.join(self.linear)}."
            )
        if self.left_out:
            notes.append(
                f"These variables were left out of the library altogether: {', '.join(self.left_out)}."
            )
        return notes


def standard_fields(lhs: str, target: str, vocabulary: Vocabulary) -> StandardFields:
    """Sort the variables for the standard preset. Their degree is lowered before any is dropped.

    Args:
        lhs: The left-hand side, as text.
        target: The field that the equation is for. It, the winds and the left-hand side's are always
            multiplied.
        vocabulary: The names of the dataset.
    """
    readings = vocabulary.readings
    on_lhs = [name for name in names_in(lhs) if name in readings]
    winds = [name for name in ("u", "v") if name in readings and not readings[name].elsewhere]
    # A variable can go by several names. The first one that is met stands for it.
    spellings: dict[str, str] = {}
    for name in (target, *on_lhs, *winds):
        spellings.setdefault(readings[name].variable if name in readings else name, name)
    core = list(spellings.values())
    variables = usable_variables(vocabulary)
    others = [name for name in variables if name not in spellings]
    has_space = len(vocabulary.grid.axes) > 1
    if len(variables) <= (MOST_STANDARD_FIELDS if has_space else MOST_FIELDS_OF_A_SERIES):
        return StandardFields(core + others, [], [])
    most_linear = MOST_LINEAR_FIELDS if has_space else MOST_LINEAR_FIELDS_OF_A_SERIES
    return StandardFields(core, others[:most_linear], others[most_linear:])


def usable_variables(vocabulary: Vocabulary) -> list[str]:
    """Return the variables of the `vocabulary` that a term can name, in alphabetical order."""
    return sorted(
        name
        for name, reading in vocabulary.readings.items()
        if name == reading.variable
        and is_name(name)
        and not reading.problem
        and not marks.AUXILIARY.of(vocabulary.trajectory.dataset[name])
    )
