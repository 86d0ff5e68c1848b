"""The judge, the linear model and the source of rows, each by itself."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from atmosindy import discover
from atmosindy.discovery import rows
from atmosindy.discovery.verdict import Caveat, Evidence, Refit, judge
from atmosindy.experiments.trials.sensitivity import constants, other_values
from atmosindy.noise.gaussian import add_noise
from atmosindy.regression.linear_model import EquationModel, LinearModel
from atmosindy.regression.moments import standard_errors
from atmosindy.regression.problem import Problem
from atmosindy.weak import form
from atmosindy.weak.system import System

SHARES = st.fixed_dictionaries({"a": st.floats(0, 1), "b": st.floats(0, 1)})
SMALL = st.fixed_dictionaries({"a": st.floats(0, 0.4), "b": st.floats(0, 0.2)})
REFITS = st.builds(Refit, st.sampled_from(["sample", "rival", "dictionary"]), SMALL, st.just("a doubt"))
CAVEATS = st.builds(Caveat, st.sampled_from(["failure", "dispute", "data"]), st.just("a caveat"))
EVIDENCE = st.builds(
    Evidence,
    SHARES,
    SHARES,
    st.floats(0.6, 1),
    st.sampled_from([0, 0.05]),
    st.floats(0, 0.2),
    st.lists(REFITS, max_size=1),
    st.lists(CAVEATS, max_size=1),
)


@given(EVIDENCE, st.lists(REFITS, max_size=1), st.lists(CAVEATS, max_size=1))
def test_more_evidence_never_raises_trust(evidence, refits, caveats):
    before = judge(evidence)
    after = judge(replace(evidence, refits=evidence.refits + refits, caveats=evidence.caveats + caveats))
    assert after.trustworthy <= before.trustworthy
    assert all(after.firm[name] <= before.firm[name] for name in before.firm)
    assert after.name != "complete" or before.name == "complete"


def test_a_better_dictionary_does_not_excuse_what_the_noise_hides():
    hidden = Evidence({"a": 1}, {"a": 1}, explained=1, left_over=0, hidden_limit=0.5)
    assert not judge(replace(hidden, refits=[Refit("dictionary", {"a": 0})])).trustworthy


def test_a_randomly_forced_series_of_means_keeps_its_caveat():
    random = np.random.default_rng(0)
    values = np.zeros(6000)
    for index in range(1, len(values)):
        values[index] = 0.95 * values[index - 1] + random.standard_normal()
    series = xr.Dataset({"a": ("t", values, {"cell_methods": "time: mean"})}, {"t": np.arange(6000.0)})
    equation = discover(series, "dt(a)")
    assert equation.coefficients == pytest.approx({"a": np.log(0.95)}, rel=0.2)
    assert any("random forcing" in line for line in equation.advice)
    assert any("cell_methods" in line for line in equation.advice)


def system_of(columns):
    blocks = np.arange(len(columns)) * 40 // len(columns)
    return System.of_rows(columns, np.column_stack([blocks, blocks // 20, 0 * blocks]), len(columns))


def test_stacked_equations_give_the_least_squares_of_their_joined_rows():
    random = np.random.default_rng(1)
    first, second = random.standard_normal((2, 400, 4)) * [1, 1e6, 1e-4, 1]
    matrices = random.standard_normal((2, 3, 2)) / [[1], [1e6], [1e-4]]
    offsets = random.standard_normal((2, 3)) / [1, 1e6, 1e-4]
    model = LinearModel([EquationModel(*pair) for pair in zip(matrices, offsets, strict=True)], np.ones(2))
    problem = Problem([system_of(first), system_of(second)], model)
    design = np.vstack([first[:, :3] @ matrices[0], second[:, :3] @ matrices[1]])
    remainder = np.append(first[:, 3] - first[:, :3] @ offsets[0], second[:, 3] - second[:, :3] @ offsets[1])
    expected, (squared_residual,), *_ = np.linalg.lstsq(design, remainder)
    assert problem.coefficients((0, 1)) == pytest.approx(expected)
    whole = first[:, 3] @ first[:, 3] + second[:, 3] @ second[:, 3]
    assert problem.relative_residual((0, 1)).total == pytest.approx(squared_residual / whole)


def test_the_jackknife_gives_the_textbook_error_of_a_slope():
    random = np.random.default_rng(2)
    x = random.standard_normal(8000)
    problem = Problem([system_of(np.column_stack([x, 2 * x + 0.5 * random.standard_normal(8000)]))])
    error = standard_errors(problem.moments, (0,)) * problem.to_units
    assert error == pytest.approx(0.5 / np.linalg.norm(x), rel=0.3)


def test_no_columns_are_integrated_twice_on_the_same_windows(burgers, monkeypatch):
    asked = []

    def assemble(forms, *arguments):
        sizes = [(len(each.axis), each.radius, each.degree, each.stride) for each in forms[0].layout]
        asked.append((tuple(sizes), tuple(forms[0].expressions)))
        return original(forms, *arguments)

    original = rows.assemble
    monkeypatch.setattr(rows, "assemble", assemble)
    discover(add_noise(burgers, 0.05, ["once"]), "dt(u)")
    for number, (sizes, columns) in enumerate(asked):
        assert not any(same == sizes and set(columns) <= set(held) for same, held in asked[:number])


@pytest.mark.parametrize("unit", [1, 1e-30, 1e30])
def test_single_precision_changes_a_noisy_fit_by_far_less_than_its_error(burgers, monkeypatch, unit):
    noisy = add_noise(burgers, 0.05, ["single"]) * unit
    single = discover(noisy, "dt(u)")
    monkeypatch.setattr(form, "SINGLE_ROUNDING", 1.0)
    double = discover(noisy, "dt(u)")
    assert single.coefficients.keys() == double.coefficients.keys() == {"dx(u^2)", "dxx(u)"}
    for term in double.terms:
        assert 0 < abs(single.coefficients[term.name] - term.coefficient) < 0.01 * term.stderr


def test_the_study_of_the_constants_finds_them_by_itself():
    found = constants()
    assert {"regression.best_subset:CHANCE", "discovery.verdict:TOLERANCE"} <= found.keys()
    assert all(value not in other_values(value) for value in found.values())
