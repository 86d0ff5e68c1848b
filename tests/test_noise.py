"""The noise correction, the error bars, and the verdict on trust."""

import numpy as np
import pytest
import xarray as xr

from atmosindy import discover
from atmosindy.experiments.studies.noise_sweep import KnownFit, _terms, sweep_noise
from atmosindy.experiments.studies.noisy_copies import NoisyCopies
from atmosindy.grids.grid import Axis
from atmosindy.noise.gaussian import add_noise
from atmosindy.weak.windows import Windows
from tests.flows import BURGERS, circle, drifting


@pytest.fixture(scope="module")
def waves():
    return drifting({"t": np.linspace(0, 20, 400), "x": circle(256)}, [1.0])


def test_each_field_gets_noise_in_proportion_to_its_own_rms(burgers):
    fields = burgers.assign(large=1e6 * burgers.u)
    noise = add_noise(fields, 0.3, ["ratio"]) - fields
    for name in fields.data_vars:
        assert float(noise[name].std() / np.sqrt((fields[name] ** 2).mean())) == pytest.approx(0.3, rel=0.02)
    assert abs(np.corrcoef(noise.u.values.ravel(), noise.large.values.ravel())[0, 1]) < 0.02


def test_the_noise_level_is_estimated_from_the_noisy_data_alone(burgers):
    equation = discover(add_noise(burgers, 0.1, ["level"]), "dt(u)", correct_noise=True)
    assert equation.noise["u"] == pytest.approx(0.1 * float(np.sqrt((burgers.u**2).mean())), rel=0.05)


def test_the_correction_removes_the_shrinkage(waves):
    options = {
        "terms": ["dx(q)", "q", "q^2", "dxx(q)", "dx(q^2)"],
        "support": 12,
        "stride": 2,
        "resamples": 0,
    }
    speeds = {False: [], True: []}
    for draw in range(5):
        noisy = add_noise(waves, 1.0, ["bias", draw])
        for correct, found in speeds.items():
            found.append(discover(noisy, "dt(q)", correct_noise=correct, **options).coefficients["dx(q)"])
    assert np.mean(speeds[False]) > -0.8
    assert np.mean(speeds[True]) == pytest.approx(-1, abs=0.04)


def test_the_correction_removes_the_bias_of_a_nonlinear_term():
    """Noise raises the mean of q² by σ², which a plain fit of q_t = −q² takes for a smaller coefficient."""
    t, x = np.linspace(0, 2, 300), circle(400)
    fields = xr.Dataset({"q": (("t", "x"), 1 / (t[:, None] + 1 + 0.5 * np.sin(x)))}, {"t": t, "x": x})
    noisy, options = add_noise(fields, 0.5, ["square"]), {"terms": ["q^2"], "support": 40, "resamples": 0}
    assert discover(noisy, "dt(q)", correct_noise=False, **options).coefficients["q^2"] > -0.9
    corrected = discover(noisy, "dt(q)", correct_noise=True, **options)
    assert corrected.coefficients["q^2"] == pytest.approx(-1, abs=0.03)


def test_the_correction_does_no_harm_to_clean_data(burgers, atmosphere):
    for fields, level in ((burgers, None), (atmosphere, 250)):
        plain, corrected = (discover(fields, "dt(u)", level=level, correct_noise=c) for c in (False, True))
        assert corrected.coefficients == pytest.approx(plain.coefficients, rel=1e-5)


def test_nominal_95_percent_intervals_cover_the_truth(burgers):
    options = {"lhs": "dt(u)"}
    fits = {"u": KnownFit(options, BURGERS, discover(burgers, **options))}
    records = sweep_noise(
        burgers, "test", fits, levels=[0.05], draws=100, methods=["corrected"], correlation=0
    )
    assert 0.9 <= np.mean([record["coverage"] for record in records]) <= 0.99


def test_a_draw_does_not_depend_on_its_batch(burgers):
    options = {"lhs": "dt(u)"}
    fits = {"u": KnownFit(options, BURGERS, discover(burgers, **options))}
    together, alone = (
        sweep_noise(burgers, "test", fits, levels=levels, draws=2, methods=["plain"], correlation=0)
        for levels in ([0.01, 0.02], [0.02])
    )
    assert together[2:] == alone
    assert alone[0]["coefficients"] != alone[1]["coefficients"]


def test_true_terms_are_selected_in_nearly_every_resample(burgers):
    equation = discover(add_noise(burgers, 0.02, ["frequency"]), "dt(u)", correct_noise=True)
    frequent = {one["name"] for one in equation.candidates if one["frequency"] > 0.5}
    assert frequent == BURGERS.keys()
    assert all(0 < term.stderr < 0.05 * abs(term.coefficient) for term in equation.terms)


@pytest.mark.parametrize("correct", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_pure_noise_gives_no_trustworthy_equation(burgers, seed, correct):
    noise = burgers.copy(data={"u": np.random.default_rng(seed).standard_normal(burgers.u.shape)})
    equation = discover(noise, "dt(u)", correct_noise=correct)
    assert equation.trustworthy is False
    assert str(equation).startswith("No trustworthy equation was found")


def test_a_library_without_the_physics_gives_no_trustworthy_equation(atmosphere):
    equation = discover(atmosphere, "dt(u)", "momentum", exclude=["omega*dp(u)", "omega"], level=250)
    assert equation.trustworthy is False


def test_held_out_data_expose_an_equation_that_holds_in_one_half_only(waves):
    backwards = waves.q.isel(t=slice(None, None, -1)).values
    fields = waves.assign(q=waves.q.where(waves.t < 10, 0.3 * backwards))
    equation = discover(fields, "dt(q)", terms=["dx(q)"], support=10)
    assert equation.windows["held_out_axis"] == "t"
    assert equation.heldout_r2 < 0 < equation.r2


@pytest.mark.parametrize("period", [None, 2 * np.pi])
def test_the_two_halves_share_no_sample(period):
    windows = Windows(Axis("x", "x", circle(61), np.arange(61), period=period), 7, 10, 1)
    samples = [
        {
            (centre + offset) % 61
            for centre in windows.centres[windows.halves() == half]
            for offset in range(-7, 8)
        }
        for half in (0, 1)
    ]
    assert samples[0] and samples[1] and not samples[0] & samples[1]


@pytest.mark.parametrize("correct", [False, True])
@pytest.mark.parametrize("refine", [False, True])
def test_a_sweep_skips_the_verdict_without_changing_the_papers_terms(burgers, correct, refine):
    noisy, options = (
        add_noise(burgers, 0.05, ["lean"]),
        {"refine": refine, "correct_noise": correct, "support": 16},
    )
    added = NoisyCopies(burgers).noise(0.05)
    lean = _terms(noisy, added, systems={}, name="u", lhs="dt(u)", **options)
    whole = discover(noisy, "dt(u)", **options).terms
    assert [(t.name, t.coefficient, t.stderr) for t in lean] == [
        (t.name, t.coefficient, t.stderr) for t in whole
    ]
