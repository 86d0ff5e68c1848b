"""Whole fits of exact solutions, and what must not change them."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from atmosindy import InputError, discover, weak_form
from atmosindy.experiments.studies.scores import coefficient_error, true_positive_ratio
from atmosindy.noise.gaussian import add_noise
from atmosindy.regression.best_subset import Objective, select
from atmosindy.regression.moments import Moments
from atmosindy.regression.mstls import THRESHOLDS
from atmosindy.weak import tiles
from tests import flows
from tests.flows import BURGERS, MOMENTUM, circle, drifting, uneven


def test_burgers_with_automatic_settings(burgers):
    equation = discover(burgers, "dt(u)")
    assert equation.coefficients == pytest.approx(BURGERS, rel=1e-6)
    assert len(equation.candidates) >= 15 and equation.trustworthy
    assert equation.windows["automatic"] == ["support", "degree", "stride"]


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("space", ["x", "yx", "zyx"])
def test_advection_and_diffusion_in_any_dimension(space, even):
    size = {1: 96, 2: 48, 3: 28}[len(space)]
    axes = {"t": np.linspace(0, 1, 20) if even else uneven(0, 1, 20)}
    axes |= {name: circle(size) if even else uneven(0, 5, size, ord(name)) for name in space}
    velocity = [0.7, -1.1, 0.5][: len(space)]
    terms = ["1", "q", "q^2", "lap(q)", *(f"d{name}({q})" for name in space for q in ("q", "q^2", "q^3"))]
    truth = {f"d{name}(q)": -speed for name, speed in zip(space, velocity, strict=True)} | {"lap(q)": 0.1}
    equation = discover(drifting(axes, velocity, 0.1), "dt(q)", terms=terms)
    assert equation.coefficients == pytest.approx(truth, rel=2e-3)


def test_the_momentum_equation_on_the_sphere(atmosphere):
    equation = discover(atmosphere, "dt(u)", "momentum", level=250)
    assert equation.coefficients == pytest.approx(MOMENTUM, rel=2e-3)
    assert {term.unit for term in equation.terms} == {"1"}
    assert [term.name for term in equation.terms if term.stencil] == ["advect(u)", "omega*dp(u)"]


def test_known_terms_on_the_left_leave_only_the_rest(atmosphere):
    equation = discover(atmosphere, "dt(u) + advect(u) - f*v + dx(Phi)", "momentum", level=250)
    assert equation.coefficients == pytest.approx({"omega*dp(u)": -1}, rel=2e-3)


@settings(max_examples=12)
@given(exponents=st.tuples(*[st.floats(-6, 6)] * 3), transpose=st.booleans(), correct=st.booleans())
def test_units_and_axis_order_change_only_the_units_of_the_answer(burgers, exponents, transpose, correct):
    field, length, time = 10.0 ** np.array(exponents)
    noisy = add_noise(burgers, 0.05, ["units"])
    changed = (noisy * field).assign_coords(x=noisy.x * length, time=noisy.time * time)
    changed = changed.transpose("x", "time").isel(x=slice(None, None, -1)) if transpose else changed
    before, after = (discover(one, "dt(u)", correct_noise=correct, resamples=0) for one in (noisy, changed))
    factors = {"dx(u^2)": length / time / field, "dxx(u)": length**2 / time}
    assert after.coefficients == pytest.approx(
        {name: value * factors[name] for name, value in before.coefficients.items()}, rel=1e-6, abs=0
    )
    assert after.r2 == pytest.approx(before.r2)


def plain_mstls(matrix, left):
    """The paper's selection, written on the rows themselves."""
    full = np.linalg.lstsq(matrix, left)[0]
    best = (np.inf, full)
    for threshold in THRESHOLDS:
        weights = full
        for _ in range(matrix.shape[1]):
            shares = np.abs(weights) * np.linalg.norm(matrix, axis=0) / np.linalg.norm(left)
            kept = (shares >= threshold) & (shares <= 1 / threshold)
            weights = np.zeros_like(full)
            weights[kept] = np.linalg.lstsq(matrix[:, kept], left)[0]
        loss = np.linalg.norm(matrix @ (weights - full)) / np.linalg.norm(matrix @ full) + kept.mean()
        best = min(best, (loss, weights), key=lambda pair: round(pair[0], 10))
    return best


@pytest.mark.parametrize("noise", [0.01, 0.1, 0.4])
def test_selection_and_scores_match_a_plain_computation_on_the_rows(burgers, noise):
    fields, windows = add_noise(burgers, noise, ["rows"]), {"support": 20, "stride": 4}
    equation = discover(fields, "dt(u)", refine=False, **windows)
    names = [candidate["name"] for candidate in equation.candidates]
    left, *columns = weak_form(fields, ["dt(u)", *names], **windows).values.reshape(len(names) + 1, -1)
    matrix = np.transpose(columns)
    loss, weights = plain_mstls(matrix, left)
    assert equation.coefficients == pytest.approx({n: w for n, w in zip(names, weights, strict=True) if w})
    assert equation.loss == pytest.approx(loss)
    assert equation.r2 == pytest.approx(1 - np.mean((left - matrix @ weights) ** 2) / left.var())
    assert equation.condition_number == pytest.approx(np.linalg.cond(matrix / np.linalg.norm(matrix, axis=0)))
    # The fit integrates noisy products in single precision, and `weak_form` in double.
    assert np.allclose(equation.residuals.residual, left - matrix @ weights, atol=1e-6 * abs(left).max())


def test_scores_against_a_known_equation():
    found, truth = {"a": 1.1, "b": 2.0, "wrong": 5.0}, {"a": 1.0, "b": 2.0, "missed": 3.0}
    assert true_positive_ratio(found, truth) == 0.5
    assert coefficient_error(found, truth) == 1
    assert coefficient_error(found, {"a": 1.0, "b": 2.0}) == pytest.approx(0.1)


@pytest.mark.parametrize("correct", [False, True])
def test_streaming_in_small_tiles_gives_the_same_fit(atmosphere, monkeypatch, correct):
    fields = add_noise(atmosphere, 1e-4, ["tiles"])
    whole = discover(fields, "dt(u)", level=250, correct_noise=correct)
    monkeypatch.setattr(tiles, "TILE_BYTES", 6 * 2**20)
    tiled = discover(fields, "dt(u)", level=250, correct_noise=correct)
    # Noisy products are integrated in single precision, whose rounding depends on the order of the sums.
    rounding = 1e-6 if correct else 1e-9
    assert tiled.coefficients == pytest.approx(whole.coefficients, rel=rounding)
    assert tiled.heldout_r2 == pytest.approx(whole.heldout_r2, rel=rounding)
    assert [t.stderr for t in tiled.terms] == pytest.approx(
        [t.stderr for t in whole.terms], rel=1e4 * rounding
    )


def test_the_recorded_settings_repeat_the_fit(atmosphere):
    first = discover(atmosphere, "dt(u)", terms=["u*T"], library="momentum", level=250, frames=(1, 13))
    assert discover(atmosphere, **first.settings).terms == first.terms


def test_separate_runs_stack():
    runs = [flows.atmosphere(seed, hours=hours) for seed, hours in ((1, 14), (2, 11))]
    equation = discover(runs, "dt(u)", level=250, support=4, stride=2)
    alone = [discover(run, "dt(u)", level=250, support=4, stride=2).windows["used"] for run in runs]
    assert equation.coefficients == pytest.approx(MOMENTUM, rel=2e-3)
    assert equation.windows["used"] == sum(alone)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"support": {"x": 200}}, "from 3 to 127"),
        ({"support": {"xx": 5}}, "Did you mean 'x'"),
        ({"stride": 0}, "1 or more"),
        ({"stride": 100}, "Too few windows"),
        ({"degree": 2}, "`degree`"),
        ({"library": "standart"}, "Did you mean 'standard'"),
        ({"level": 500}, "no vertical axis"),
        ({"frames": (300, 400)}, "selects no times"),
        ({"terms": [f"{n}*u" for n in range(1, 402)]}, "limit is 400"),
    ],
)
def test_bad_settings_are_named(burgers, options, message):
    with pytest.raises(InputError, match=message):
        discover(burgers, "dt(u)", **options)


@given(seed=st.integers(0, 10_000))
def test_the_search_finds_what_trying_every_set_finds(seed):
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((200, 9)) @ rng.standard_normal((9, 9))
    rows[:, -1] = rows[:, :3] @ rng.standard_normal(3) + 0.05 * rows[:, -1] + 0.3 * rng.standard_normal(200)
    rows /= np.linalg.norm(rows, axis=0)
    objective = Objective(Moments((rows.T @ rows)[None], None, np.ones(1), 200), np.ones(8))
    ranking = select(objective)

    def score(support):
        columns = rows[:, list(support)]
        left = rows[:, -1] - columns @ np.linalg.lstsq(columns, rows[:, -1])[0]
        return left @ left / ranking.penalty + len(support)

    assert ranking.best == min((s for size in range(9) for s in combinations(range(8), size)), key=score)


PLANE = {"t": np.linspace(0, 2, 40), "y": circle(48), "x": circle(48)}


def test_weak_diffusion_is_kept_when_it_explains_the_rest():
    equation = discover(drifting(PLANE, [0.5, -1], 0.005), "dt(q)")
    truth = {"dy(q)": -0.5, "dx(q)": 1, "dxx(q)": 0.005, "dyy(q)": 0.005}
    assert equation.coefficients == pytest.approx(truth, rel=1e-3)


@pytest.mark.parametrize("correct", [False, True])
@pytest.mark.parametrize("draw", range(3))
def test_a_large_mean_does_not_make_a_linear_equation_nonlinear(draw, correct):
    fields = 280 + add_noise(drifting(PLANE, [0.5, -1], 0.05), 0.1, ["kelvin", draw])
    equation = discover(fields, "dt(q)", correct_noise=correct, resamples=0)
    assert equation.coefficients.keys() == {"dx(q)", "dy(q)", "dxx(q)", "dyy(q)"}
    assert equation.trustworthy


def test_a_single_mode_cannot_tell_decay_from_diffusion():
    fields = flows.on_axes({"t": PLANE["t"], "x": circle(128)}, q=lambda t, x: np.exp(-t) * np.sin(x))
    equation = discover(fields, "dt(q)", terms=["dxx(q)", "q", "dx(q)"])
    assert equation.rivals == [{"term": "dxx(q)", "rival": "q"}]


def test_a_cubic_reaction_in_the_plane():
    fields = flows.on_axes(
        PLANE, q=lambda t, y, x: 1 / np.sqrt(1 + (2 + np.sin(x) * np.cos(2 * y)) ** 3 * np.exp(-2 * t))
    )
    assert discover(fields, "dt(q)").coefficients == pytest.approx({"q": 1, "q^3": -1}, rel=1e-4)
