"""The term language: its grammar, its meaning, and the libraries built from it."""

import contextlib

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from atmosindy import InputError, discover, evaluate
from atmosindy.io.loading import load
from atmosindy.settings.fit import Candidates, Region
from atmosindy.terms import typeset
from atmosindy.terms.library import build_library
from atmosindy.terms.symbolic import to_sympy
from atmosindy.terms.vocabulary import Vocabulary
from tests.flows import circle, on_axes


@pytest.fixture(scope="module")
def vocabulary(atmosphere):
    trajectory = load(atmosphere, Region(250)).trajectories[0]
    return Vocabulary(trajectory)


def well_formed(leaves, operators):
    return st.recursive(
        st.sampled_from(leaves),
        lambda inner: st.one_of(
            st.builds("{}({})".format, st.sampled_from(operators), inner),
            st.builds("({}){}({})".format, inner, st.sampled_from("+-*"), inner),
            st.builds("({})^2".format, inner),
        ),
        max_leaves=4,
    )


TOKENS = [*"()+-*/^ .,'\"\\$%é²\0", "u", "dx", "lap", "sin", "lat", "zeta", "1", "0", "1e999", "12", "**"]
TOKENS += ["max", "log", "abs", "sqrt", "0.5", "p"]


@settings(max_examples=400)
@given(text=st.one_of(st.text(max_size=30), st.lists(st.sampled_from(TOKENS), max_size=14).map("".join)))
def test_any_text_is_understood_or_refused_cleanly(vocabulary, text):
    try:
        expression = vocabulary.expand(text)
    except InputError as error:
        assert "term" in str(error)
    else:
        assert expression == vocabulary.expand(f"({text})")
        latex = typeset.latex(text)
        assert latex.count("{") == latex.count("}") and not set(latex) & set("$%\0")


@given(
    term=well_formed(
        ["u", "v", "2", "f", "cos(lat)", "lat", "1/T", "max(u, 0)"],
        ["dx", "dy", "lap", "dp", "flux", "advect", "abs", "exp"],
    )
)
def test_a_term_minus_itself_is_zero(vocabulary, term):
    with contextlib.suppress(InputError):  # Some pass the size limits.
        assert vocabulary.expand(f"{term} - ({term})").pieces == ()


@pytest.mark.parametrize("operator", ["dt", "dx", "dy", "dp", "dlon", "lap", "flux", "advect"])
@settings(max_examples=15)
@given(
    pair=st.lists(
        st.sampled_from(["u", "v", "T", "T*u", "u*v", "f*v", "abs(u)", "zeta", "1"]), min_size=2, max_size=2
    )
)
def test_every_operator_is_linear(atmosphere, operator, pair):
    whole, first, second = (
        evaluate(atmosphere.isel(time=slice(5)), f"{operator}({text})", level=250).values[:, 6:-6]
        for text in ("2*{} - 3*{}".format(*pair), *pair)
    )
    assert (
        np.abs(whole - 2 * first + 3 * second).max()
        <= 1e-3 * (np.abs(first).max() + np.abs(second).max()) + 1e-300
    )


@settings(max_examples=25)
@given(
    term=well_formed(
        ["u", "v", "2", "x", "y", "1/(3 + v)", "(2 + v)^1.5"], ["dx", "dy", "flux", "advect", "sin", "tanh"]
    )
)
def test_values_agree_with_symbolic_differentiation(term):
    t, y, x = sympy.symbols("t y x")
    exact = {"u": sympy.sin(x) * sympy.cos(y) + t, "v": sympy.cos(x + y)}
    axes = {"t": np.arange(2.0), "y": circle(256)[:90], "x": circle(256)[:90]}
    fields = on_axes(axes, **{name: sympy.lambdify((t, y, x), value) for name, value in exact.items()})
    symbolic = sympy.sympify(to_sympy(term, ["t", "y", "x"], False, {"x": "x", "y": "y"}))
    symbolic = symbolic.subs({sympy.Function(name)(t, y, x): value for name, value in exact.items()}).doit()
    theirs = on_axes(axes, q=sympy.lambdify((t, y, x), symbolic)).q.values[:, 30:-30, 30:-30]
    ours = evaluate(fields, term).values[:, 30:-30, 30:-30]
    assert np.abs(ours - theirs).max() < 1e-3 * (1 + np.abs(theirs).max())


@pytest.mark.parametrize(
    ("left", "right"),
    [
        ("u*u", "u**2"),
        ("u*dx(u)", "0.5*dx(u^2)"),
        ("dtx(u)", "dx(dt(u))"),
        ("(u + v)^2", "u^2 + 2*v*u + v^2"),
        ("dlon(u)", "radius*cos(lat)*dx(u)"),
        ("flux(T)", "dx(T*u) + dy(T*v*cos(lat))/cos(lat)"),
        ("dy(f)", "beta"),
        ("T*u/T", "u"),
        ("u/(v*T)", "u*v^-1/T"),
        ("sqrt(u + v)", "(v + u)^(1/2)"),
        ("p^0.5*p^1.5/p", "p"),
        ("lat*dx(u)", "dx(lat*u)"),
        ("advect(T*u)", "advect(u*T)"),
        ("u − v·T", "u - v*T"),
    ],
)
def test_equal_terms_have_one_normal_form(vocabulary, left, right):
    assert vocabulary.expand(f"{left} - ({right})").pieces == ()


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("dx(u", r"expected '\)'"),
        ("2u", "write products with"),
        ("u^v", "a number for the power"),
        ("max(u)", "two or more arguments"),
        ("dx(u, v)", "one argument"),
        ("log(0)", "not defined at 0"),
        ("__import__('os')", "Cannot parse"),
        ("omgea", "Did you mean 'omega'"),
        ("adverct(u)", "Did you mean 'advect'"),
        ("u/(v - v)", "divides by zero"),
        ("dz(u)", "needs a z axis"),
        ("(" * 40 + "u" + ")" * 40, "limit of 16"),
        ("u+" * 600 + "u", "limit is 1000"),
        ("((u+v+T+Phi+omega)^12)^12", "limit of 400"),
        ("dxxxxxxxxx(u)", "limit of 8"),
    ],
)
def test_refusals_name_the_cause(vocabulary, term, message):
    with pytest.raises(InputError, match=message):
        vocabulary.expand(term)


def test_only_a_derivative_inside_a_product_needs_a_stencil(vocabulary):
    uses = {term: vocabulary.expand(term).uses_stencil() for term in ("v*dy(u)", "u*dy(u)", "f*dy(u*v)")}
    assert uses == {"v*dy(u)": True, "u*dy(u)": False, "f*dy(u*v)": False}


@pytest.mark.parametrize(
    ("lhs", "preset"),
    [("dt(u)", "momentum"), ("dt(zeta)", "vorticity"), ("dt(T)", "transport"), ("dt(T)", "standard")],
)
def test_presets_are_fair_tests(vocabulary, lhs, preset):
    assert len(build_library(vocabulary, lhs, Candidates(preset)).candidates) >= 20


def test_the_left_hand_side_is_never_its_own_candidate(vocabulary):
    terms = ["2*dt(u)", "f*v", "dt(u + v)", "dt(v)", "u"]
    library = build_library(vocabulary, "dt(u) - f*v", Candidates(terms=terms))
    assert {"2*dt(u)", "f*v"} <= library.dropped.keys()
    assert list(build_library(vocabulary, "dt(u)", Candidates(terms=terms)).candidates) == [
        "f*v",
        "dt(u + v)",
        "u",
    ]


def test_duplicate_and_collinear_candidates_are_dropped_and_reported(burgers):
    fields = burgers.assign(double=2 * burgers.u)
    equation = discover(fields, "dt(u)", terms=["u*dx(u)", "dx(u^2)", "dxx(u)", "dxx(double)", "u - u"])
    assert equation.coefficients == pytest.approx({"u*dx(u)": -1, "dxx(u)": 0.1}, rel=1e-6)
    assert {entry["name"]: entry["reason"] for entry in equation.dropped} == {
        "dx(u^2)": "is a duplicate of u*dx(u)",
        "dxx(double)": "is collinear with dxx(u)",
        "u - u": "is identically zero",
    }


def test_potential_vorticity_of_a_resting_isothermal_atmosphere(atmosphere):
    rest = atmosphere.assign(
        {name: atmosphere[name] * 0 + value for name, value in (("u", 0), ("v", 0), ("T", 250))}
    )
    rest = rest.assign_coords(level=("level", [249.0, 250.0, 251.0], {"units": "hPa"}))
    pv = evaluate(rest, "pv", level=250, units={"u": "m/s", "v": "m/s", "T": "K"}).sel(latitude=30)
    kappa = 287.05 / 1004.6
    assert np.allclose(pv, 9.80665 * 7.292115e-5 * kappa * 250 * 4**kappa / 25000, rtol=1e-4)
