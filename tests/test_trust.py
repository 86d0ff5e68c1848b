"""Trust when the library lacks a term: firm terms, suggestions, growth, and what must not move a verdict."""

import json
import shlex

import numpy as np
import pytest

from atmosindy import discover, load_equation
from atmosindy.experiments.trials.equations import EQUATIONS, solve
from atmosindy.experiments.trials.solvers import Domain, Waves, spectral
from atmosindy.noise.gaussian import add_noise
from tests.flows import BURGERS, circle, drifting, on_axes, save

LINE = {"t": np.linspace(0, 2, 100), "x": circle(128)}


def solved(tendency, domain, waves, seed=0):
    start = {"u": domain.random_field(np.random.default_rng(seed), waves)}
    values = spectral(tendency).run(domain, start)["u"]
    return on_axes({"t": domain.times, "x": domain.x}, u=lambda t, x: values + 0 * t * x)


def firm(equation):
    return {term.name for term in equation.terms if term.firm}


def test_a_law_is_firm_beside_a_source_that_no_dictionary_holds():
    bump = on_axes(LINE, q=lambda t, x: 0.3 * t * np.exp(-20 * (x - t - 2) ** 2))
    equation = discover(drifting(LINE, [1.0]) + bump, "dt(q)")
    assert (equation.verdict, equation.trustworthy, firm(equation)) == ("approximate", True, {"dx(q)"})


def test_stand_ins_are_not_firm_and_the_absent_term_is_suggested_in_their_place():
    domain = Domain(length=10, points=160, duration=3)
    data = solved(lambda d, u: [0.05 * d(u**2, 2)], domain, Waves(mean=1, spread=0.9, modes=6))
    equation = discover(data, "dt(u)", exclude=["dxx(u^2)"])
    assert equation.r2 > 0.99
    assert not equation.trustworthy and not firm(equation)
    assert "dxx(u^2)" in equation.suggestions[0].add
    assert set(equation.suggestions[0].remove) == set(equation.coefficients)
    assert "(not firm)" in str(equation)


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("withheld", list(BURGERS))
def test_a_withheld_term_is_suggested_first(burgers, withheld, noise):
    equation = discover(add_noise(burgers, noise, ["withheld"]), "dt(u)", exclude=[withheld])
    assert withheld in equation.suggestions[0].add
    assert equation.suggestions[0].explains > 0.5


def test_the_printed_suggestion_can_be_pasted(command, tmp_path):
    tendency = lambda d, u: [0.05 * d(u, 2) + u - u**5]  # noqa: E731
    save(solved(tendency, Domain(10, 160, 3), Waves(mean=0, spread=1.2, modes=6)), tmp_path / "u.nc")
    printed = command("discover", "u.nc", "--lhs", "dt(u)").out
    line = next(line for line in printed.splitlines() if line.startswith("  --"))
    again = command(
        "discover", "u.nc", "--lhs", "dt(u)", *shlex.split(line, comments=True), "--json", "e.json"
    )
    assert again.out.startswith("Complete")
    assert load_equation(tmp_path / "e.json").coefficients == pytest.approx(
        {"dxx(u)": 0.05, "u": 1, "u^5": -1}, rel=1e-3
    )


@pytest.mark.parametrize("error", [-1e-3, 1e-3])
def test_a_stored_budget_term_is_no_rival_of_the_term_that_it_holds(error):
    bump = on_axes(LINE, q=lambda t, x: 0.3 * t * np.exp(-20 * (x - t - 2) ** 2))
    data = drifting(LINE, [1.0]) + bump
    wavenumbers = np.fft.fftfreq(128, 1 / 128)
    gradient = np.fft.ifft(1j * wavenumbers * np.fft.fft(data.q.values)).real
    # The model's own error decides which of the two spellings fits better.
    data["gradient"] = gradient + error * bump.q
    equation = discover(data, "dt(q)", terms=["q", "dx(q)"])
    assert (equation.verdict, equation.alternatives) == ("approximate", [])


def test_a_variable_outside_the_library_is_suggested():
    data = on_axes(LINE, q=lambda t, x: np.sin(x - t) + np.cos(3 * (x - t)) + t * np.sin(2 * x))
    data["heating"] = on_axes(LINE, q=lambda t, x: np.sin(2 * x) + 2 * t * np.cos(2 * x)).q
    equation = discover(data, "dt(q)", terms=["q", "dx(q)"])
    assert "heating" in equation.suggestions[0].add


@pytest.mark.parametrize(
    ("tendency", "name"),
    [
        (lambda d, u: [0.08 * d(u, 2) - d(u**2, 1) / 2], "burgers"),
        (lambda d, u: [-3 * d(u**2, 1) - d(u, 3)], "korteweg_de_vries"),
        (lambda d, u: [-d(u**2, 1) / 2 - d(u, 2) - d(u, 4)], "kuramoto_sivashinsky"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_growth_reaches_the_equation_from_two_terms(tendency, name):
    known = EQUATIONS[name]
    domain = Domain(known.domain.length, 112, known.domain.duration, known.domain.frames)
    data = add_noise(solved(tendency, domain, known.start["u"], seed=1), 0.05, ["grow"])
    equation = discover(data, "dt(u)", terms=["u", "dx(u)"], grow=True)
    assert equation.coefficients == pytest.approx(dict(known.truth), rel=0.02)
    assert equation.trustworthy and "search of the wide dictionary" in str(equation)


def test_growth_adds_nothing_to_a_whole_equation_and_nothing_that_is_excluded(burgers):
    noisy = add_noise(burgers, 0.1, ["whole"])
    assert discover(noisy, "dt(u)", grow=True).coefficients == discover(noisy, "dt(u)").coefficients
    assert "dxx(u)" not in discover(noisy, "dt(u)", grow=True, exclude=["dxx(u)"]).coefficients


@pytest.mark.parametrize("noise", [0, 0.02, 0.2])
@pytest.mark.parametrize(
    "profile",
    [lambda s: 2 / np.cosh(s) ** 2, lambda s: 1 - np.tanh(s), lambda s: np.sin(s)],
    ids=["soliton", "front", "sine"],
)
@pytest.mark.parametrize("terms", [None, ["u", "dx(u)"]])
def test_one_travelling_wave_is_never_trusted(profile, noise, terms):
    axes = {"t": np.linspace(0, 3, 120), "x": np.linspace(-10, 16, 200)}
    data = add_noise(on_axes(axes, u=lambda t, x: profile(x - 2 * t)), noise, ["wave"])
    assert not discover(data, "dt(u)", terms=terms).trustworthy


@pytest.mark.parametrize("seed", range(4))
def test_a_caveat_never_raises_trust(seed):
    noisy = add_noise(drifting(LINE, [1.0], 0.02, seed), [0.05, 0.5, 1.5, 3][seed], ["caveat"])
    plain = discover(noisy, "dt(q)", terms=["dx(q)", "dxx(q)", "q"], support=6)
    noisy.q.attrs["cell_methods"] = "time: mean"
    with_caveat = discover(noisy, "dt(q)", terms=["dx(q)", "dxx(q)", "q"], support=6)
    assert with_caveat.verdict != "complete"
    assert with_caveat.trustworthy == plain.trustworthy


@pytest.mark.parametrize("seed", range(4))
def test_the_zero_of_a_unit_moves_neither_the_terms_nor_the_verdict(seed):
    celsius = add_noise(drifting(LINE, [1.0], 0.05, seed), 0.03, ["zero"])
    fits = [discover(celsius + offset, "dt(q)") for offset in (0, -100, 288.15)]
    assert [fit.verdict for fit in fits] == ["complete"] * 3
    for fit in fits:
        assert fit.coefficients == pytest.approx({"dx(q)": -1, "dxx(q)": 0.05}, rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_the_left_hand_sides_does_not_matter(seed):
    axes = {"t": np.linspace(0, 2, 200), "x": circle(256)}
    data = drifting(axes, [1.0], 0.1, seed).rename(q="a")
    data["b"] = drifting({"t": 8 * axes["t"], "x": 8 * axes["x"]}, [0.5], 0.01, seed + 9).q.variable
    data = add_noise(data, 0.05, ["order"])
    forwards = discover(data, ["dt(a)", "dt(b)"])
    backwards = discover(data, ["dt(b)", "dt(a)"])
    assert [equation.lhs for equation in backwards] == ["dt(b)", "dt(a)"]
    for lhs in ("dt(a)", "dt(b)"):
        assert forwards[lhs].coefficients == pytest.approx(backwards[lhs].coefficients, rel=1e-9)
        assert forwards[lhs].verdict == backwards[lhs].verdict
    assert set(forwards["dt(b)"].coefficients) == {"dx(b)", "dxx(b)"}


def test_real_momentum_is_trusted_and_does_not_shrink(era5_sample):
    model = discover(era5_sample, system="primitive")
    assert model["dt(u)"].trustworthy
    for lhs, truth, tolerance in (
        ("dt(u)", {"advect(u)": -1, "f*v": 1, "dx(Phi)": -1}, 0.02),
        ("dt(v)", {"advect(v)": -1, "f*u": -1, "dy(Phi)": -1}, 0.02),
        ("dt(T)", {"advect(T)": -1, "omega*dp(T)": -1, "omega*T/p": 0.2857}, 0.08),
    ):
        found = {name: model[lhs].coefficients[name] for name in truth}
        assert found == pytest.approx(truth, rel=tolerance)


def test_missing_physics_on_a_fine_grid_is_not_corrected_for():
    # The source adds 10% to the squared tendency, and has nothing in common with dx(q).
    source = on_axes(LINE, q=lambda t, x: 0.25 * np.sin(9 * t) + 0 * x)
    data = drifting(LINE, [1.0]) + source
    equation = discover(data, "dt(q)", terms=["dx(q)"], periodic=["x"])
    assert equation.left_over > 0.2
    assert equation.coefficients["dx(q)"] == pytest.approx(-1, rel=5e-3)


def test_firmness_and_suggestions_survive_the_file(burgers, tmp_path):
    equation = discover(burgers, "dt(u)", exclude=["dxx(u)"])
    equation.save(tmp_path / "e.json")
    stored = json.loads((tmp_path / "e.json").read_text())
    assert all(isinstance(term["firm"], bool) for term in stored["terms"])
    assert stored["suggestions"][0].keys() == {"add", "remove", "explains"}
    assert load_equation(tmp_path / "e.json") == equation


def test_a_withheld_term_is_suggested_though_the_fit_drops_others_with_it():
    fields = add_noise(solve("allen_cahn"), 0.01, ["withheld"])
    equation = discover(fields, "dt(u)", exclude=["u"], resamples=0)
    assert not equation.coefficients.keys() & {"dxx(u)", "u^3"}
    assert equation.suggestions[0].add == ["u"]
