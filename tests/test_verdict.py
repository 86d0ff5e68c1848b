"""The four verdicts, on data whose equation is known."""

import numpy as np
import pytest

from atmosindy import InputError, discover, load_equation
from atmosindy.noise.gaussian import add_noise
from tests.flows import BURGERS, circle, drifting, on_axes

LINE = {"t": np.linspace(0, 2, 100), "x": circle(128)}


def names(alternative):
    return {term["name"] for term in alternative["terms"]}


@pytest.mark.parametrize("noise", [0, 0.01, 0.1])
def test_a_true_equation_is_complete_and_its_limit_follows_the_noise(burgers, noise):
    equation = discover(add_noise(burgers, noise, ["complete"]), "dt(u)")
    assert (equation.verdict, equation.trustworthy, equation.alternatives) == ("complete", True, [])
    assert equation.coefficients == pytest.approx(BURGERS, rel=0.03)
    assert noise / 50 < equation.hidden_limit <= noise + 1e-3
    assert str(equation).startswith("Complete") and "Complete" in equation._repr_html_()[:30]
    assert bool(equation.noise) == bool(noise)


def test_an_explicit_setting_wins_and_the_papers_method_stays_uncorrected(burgers):
    noisy = add_noise(burgers, 0.1, ["explicit"])
    assert not discover(noisy, "dt(u)", correct_noise=False).noise
    assert not discover(noisy, "dt(u)", refine=False).noise


def test_a_missing_term_is_noticed_and_located_although_r2_is_high():
    source = on_axes(LINE, q=lambda t, x: 0.3 * t * np.exp(-20 * (x - t - 2) ** 2) * np.exp(-((t - 1) ** 2)))
    equation = discover(drifting(LINE, [1.0]) + source, "dt(q)")
    assert equation.r2 > 0.99 and equation.verdict == "approximate"
    assert 0.002 < equation.left_over < 0.1
    assert any("where x is from" in sentence for sentence in equation.advice)


def test_a_weak_term_that_clean_data_prove_is_kept():
    equation = discover(drifting(LINE, [1.0], 1e-4), "dt(q)")
    assert equation.coefficients == pytest.approx({"dx(q)": -1, "dxx(q)": 1e-4}, rel=1e-3)


def test_a_solvers_truncation_error_is_not_taken_for_physics():
    step, modes = LINE["x"][1], range(1, 9)
    rates = {k: 0.05 * (2 * np.sin(k * step / 2) / step) ** 2 for k in modes}  # of the three-point Laplacian
    fields = on_axes(LINE, q=lambda t, x: sum(np.exp(-rates[k] * t) * np.cos(k * x + k**2) for k in modes))
    equation = discover(fields, "dt(q)")
    assert equation.verdict == "complete"
    assert equation.coefficients == pytest.approx({"dxx(q)": 0.05}, rel=0.02)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_one_mode_is_ambiguous_and_both_equations_are_stored(noise, tmp_path):
    fields = add_noise(on_axes(LINE, q=lambda t, x: np.exp(-2 * t) * np.sin(2 * x)), noise, ["mode"])
    discover(fields, "dt(q)").save(tmp_path / "q.json")
    equation = load_equation(tmp_path / "q.json")
    assert (equation.verdict, equation.trustworthy) == ("ambiguous", False)
    assert equation.coefficients == pytest.approx({"q": -2}, rel=0.01)
    assert {
        "terms": [{"name": "dxx(q)", "coefficient": pytest.approx(0.5, rel=0.01)}]
    } in equation.alternatives


def test_a_rival_that_replaces_two_terms_is_named_and_the_simpler_is_kept(era5_sample):
    equation = discover(era5_sample, "dt(v)", "momentum", ["T*dy(Phi)", "f*u*T"], level=225)
    assert equation.verdict == "ambiguous" and {"f*u", "dy(Phi)"} <= equation.coefficients.keys()
    assert any({"T*dy(Phi)", "f*u*T"} <= names(one) for one in equation.alternatives)


def test_the_left_hand_side_is_not_explained_by_itself(atmosphere):
    equation = discover(atmosphere.sel(latitude=slice(20, 70)), "f*v", level=250)
    assert {"v", "u*v", "v^2"} <= {entry.name for entry in equation.dropped}


def test_a_coarse_time_step_is_named_and_its_shrinking_undone():
    rng, axes = np.random.default_rng(0), {"t": 0.25 * np.arange(120), "x": circle(512)}
    waves = [(k, rng.uniform(0, 7)) for k in range(1, 60)]
    fields = on_axes(axes, q=lambda t, x: sum(np.cos(k * (x - t) + phase) / k**1.5 for k, phase in waves))
    options = {"terms": ["dx(q)"], "support": {"t": 6, "x": 10}}
    plain, ours = (discover(fields, "dt(q)", refine=refine, **options) for refine in (False, True))
    (term,) = ours.terms
    assert plain.coefficients["dx(q)"] > -0.9
    assert abs(term.coefficient + 1) < min(abs(plain.coefficients["dx(q)"] + 1) / 2, term.systematic)
    assert ours.verdict != "complete" and any("time step of 0.25" in one for one in ours.advice)


@pytest.fixture(scope="module")
def waves():
    return drifting({"t": np.linspace(0, 20, 400), "x": circle(256)}, [1.0])


def test_correlated_noise_is_removed_when_its_correlation_is_given(waves):
    draws = [add_noise(waves, 0.3, ["coloured", draw], 1.5) for draw in range(6)]  # Each scatters by 2%.
    options = {"terms": ["dx(q)", "q"], "support": 12}
    assert discover(draws[0], "dt(q)", **options).coefficients["dx(q)"] > -0.85
    fits = [discover(noisy, "dt(q)", noise_correlation=1.5, **options) for noisy in draws]
    assert all(fit.coefficients.keys() == {"dx(q)"} for fit in fits)
    assert [fit.coefficients["dx(q)"] for fit in fits] == pytest.approx([-1] * len(fits), rel=0.05)
    sigma = float((draws[0].q - waves.q).std())
    assert np.mean([fit.noise["q"] for fit in fits]) == pytest.approx(sigma, rel=0.01)


def test_an_ensembles_spread_describes_noise_that_varies_from_place_to_place(waves):
    spread = 0 * waves.q + 0.1 + 3 * (waves.x > 4)
    noisy = waves.assign(
        q=waves.q + spread * np.random.default_rng(0).standard_normal(spread.shape), spread=spread
    )
    options = {"terms": ["dx(q)", "q"], "support": 8}
    assert discover(noisy, "dt(q)", correct_noise=False, refine=False, **options).coefficients["dx(q)"] > -0.9
    assert discover(noisy, "dt(q)", noise={"q": "spread"}, **options).coefficients == pytest.approx(
        {"dx(q)": -1}, rel=0.05
    )
    with pytest.raises(InputError, match="Did you mean 'spread'"):
        discover(noisy, "dt(q)", noise={"q": "spraed"})


def test_a_small_region_is_not_distrusted_for_being_small(samples):
    path = samples / "layouts/hedy_euroc_2025_weather_data.nc"
    assert discover(path, "f*v", level=500).coefficients == pytest.approx({"dx(Phi)": 1}, rel=0.2)
    momentum = discover(path, "dt(u)", level=500)
    assert momentum.trustworthy and momentum.heldout_r2 > 0.75
