"""Preset libraries. Each is a fair test: most of its candidates are physically wrong."""

from __future__ import annotations

from itertools import combinations_with_replacement, groupby

from atmosindy.cf.variables import GAS_CONSTANT
from atmosindy.runtime.errors import InputError, suggest
from atmosindy.terms.syntax import Call, Name, is_name, parse, walk
from atmosindy.terms.vocabulary import Vocabulary

PRESETS = ("standard", "transport", "momentum", "vorticity", "hydrostatic", "continuity")
PRIMITIVE = ("dt(u)", "dt(v)", "dt(T)", "dp(Phi)", "dp(omega)")
# What closes the system when the data cannot show it.
PRIMITIVE_BALANCES = {"dp(Phi)": {"T/p": -GAS_CONSTANT}, "dp(omega)": {"div": -1.0}}
MOST_STANDARD_FIELDS = 4

# Candidates are separated by commas; {q} is the field on the left-hand side.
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
    "momentum": _MOMENTUM, "vorticity": _VORTICITY, "transport": _TRANSPORT, "hydrostatic": _HYDROSTATIC,
    "continuity": _CONTINUITY,
}  # fmt: skip
# Drag, diffusion and thermal relaxation, with rates and temperatures that are low powers of cos(lat).
_DRAG = "{q}, cos(lat)^2*{q}, sqrt(u^2 + v^2)*{q}, lap({q}), lap(lap({q}))"
_RELAXATION = """T, cos(lat)^2*T, cos(lat)^4*T, 1, sin(lat), cos(lat)^2, cos(lat)^4, cos(lat)^6, lap(T),
    lap(lap(T))"""


def subject_of(lhs: str, vocabulary: Vocabulary) -> str:
    """The field that an equation is about: the first one under `dt`, or else the first of all."""
    tree = parse(lhs)
    timed = [node for node in walk(tree) if isinstance(node, Call) and node.function.startswith("dt")]
    for name in (node.name for scope in (*timed, tree) for node in walk(scope) if isinstance(node, Name)):
        if vocabulary.can_express(name) and vocabulary.expand(name).variables():
            return name
    raise InputError(f"The left-hand side {lhs!r} holds no field. Try, say, 'dt(u)'.")


def default_preset(lhs: str, vocabulary: Vocabulary) -> str:
    for balance, preset in (("dp(Phi)", "hydrostatic"), ("dp(omega)", "continuity")):
        if parse(lhs) == parse(balance):
            return preset
    if "f" not in vocabulary.geometry.known_factors() or not vocabulary.can_express("flux(1)"):
        return "standard"
    subject = vocabulary.expand(subject_of(lhs, vocabulary))
    if subject in (vocabulary.expand("u"), vocabulary.expand("v")):
        return "momentum"
    return (
        "vorticity"
        if subject == vocabulary.expand("zeta") and not vocabulary.is_impostor("zeta")
        else "transport"
    )


def preset_terms(
    preset: str, lhs: str, vocabulary: Vocabulary, max_degree: int | None = None, max_order: int | None = None
) -> list[str]:
    """Every candidate of the preset, whether or not the data can express it."""
    if preset not in PRESETS:
        raise InputError(f"Unknown library '{preset}'. {suggest(preset, PRESETS)}")
    subject = subject_of(lhs, vocabulary)
    if preset == "standard":
        return _standard(lhs, subject, vocabulary, max_degree, max_order)
    height = "h" if "Phi" not in vocabulary.readings and "h" in vocabulary.readings else "Phi"
    return _listed(_TEMPLATES[preset], q=subject, height=height)


def _listed(template: str, **names: str) -> list[str]:
    return [term.strip() for term in template.format(**names).split(",")]


# What the primitive equations are offered beyond their dynamics. Only these may vary with level.
PHYSICS = {"dt(u)": _listed(_DRAG, q="u"), "dt(v)": _listed(_DRAG, q="v"), "dt(T)": _listed(_RELAXATION)}


def _standard(
    lhs: str, subject: str, vocabulary: Vocabulary, max_degree: int | None, max_order: int | None
) -> list[str]:
    """The paper's ansatz: derivatives along single axes of monomials, with flux and advection."""
    space = [role for role in reversed(vocabulary.grid.roles) if role != "t"]
    fields = _standard_fields(lhs, subject, vocabulary)
    scalar_on_a_line = len(space) == 1 and len(fields) == 1
    degree = max_degree if max_degree is not None else 3 if scalar_on_a_line else 2
    order = max_order if max_order is not None else 4 if len(space) == 1 else 2
    operators = [f"d{role * count}" for role in space for count in range(1, order + 1)]
    in_time = max(piece.order("t") for piece, _ in vocabulary.expand(lhs).pieces)
    if not in_time and len(vocabulary.grid.time) > 1:
        operators.append("dt")
    monomials = _monomials(fields, degree)
    # Reactions are often cubic, and with one or two fields that adds only a few candidates.
    reactions = _monomials(fields, 3) if max_degree is None and len(fields) <= 2 else monomials
    transport = [f"flux({subject})", f"advect({subject})"] if len(space) > 1 else []
    damping = [f"d{'t' * count}({subject})" for count in range(1, in_time)]
    derivatives = [f"{d}({monomial})" for d in operators for monomial in monomials]
    static = [name for name in vocabulary.static if name != subject and is_name(name)][:MOST_STANDARD_FIELDS]
    weighted = [term for name in static for term in _with_coefficient(name, subject, space)]
    return list(dict.fromkeys(["1", *transport, *reactions, *damping, *derivatives, *weighted]))


def _with_coefficient(static: str, subject: str, space: list[str]) -> list[str]:
    """A field that never changes, as a rate, a speed or a diffusivity."""
    diffusion = " + ".join(f"d{role}({static}*d{role}({subject}))" for role in space)
    speeds = [f"{static}*d{role}({subject})" for role in space]
    return [static, f"{subject}*{static}", *speeds, f"{static}*lap({subject})", diffusion]


def _monomials(fields: list[str], degree: int) -> list[str]:
    return [
        "*".join(name if (n := len(list(run))) == 1 else f"{name}^{n}" for name, run in groupby(factors))
        for size in range(1, degree + 1)
        for factors in combinations_with_replacement(fields, size)
    ]


def _standard_fields(lhs: str, subject: str, vocabulary: Vocabulary) -> list[str]:
    """Every variable of a small dataset; of a large one, the winds and those on the left-hand side."""
    readings = vocabulary.readings
    named = [node.name for node in walk(parse(lhs)) if isinstance(node, Name) and node.name in readings]
    others = sorted(
        name for name, one in readings.items() if name == one.variable and is_name(name) and not one.problem
    )
    if len(others) > MOST_STANDARD_FIELDS:
        others = []
    spellings: dict[str, str] = {}
    for name in (
        subject,
        *named,
        *(wind for wind in "uv" if wind in readings and not readings[wind].elsewhere),
        *others,
    ):
        spellings.setdefault(readings[name].variable if name in readings else name, name)
    return list(spellings.values())
