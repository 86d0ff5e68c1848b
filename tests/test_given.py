"""A fit that builds on a given model."""

from dataclasses import replace

import numpy as np
import pytest

from atmosindy import Equation, EquationSystem, InputError, discover, integrate, load_equation
from atmosindy.equation import Term
from atmosindy.experiments.simulators.simulation import simulate
from atmosindy.noise.gaussian import add_noise
from tests.flows import BURGERS, ROOT

ADVECTION = Equation("dt(u)", [Term("dx(u^2)", -0.5)])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("noise", [0, 0.05])
def test_it_finds_what_the_model_lacks_and_nothing_more(burgers, tmp_path, noise):
    fields = add_noise(burgers, noise, [0])
    ADVECTION.save(tmp_path / "model.json")
    found = discover(fields, "dt(u)", given=tmp_path / "model.json")
    assert found.lhs == "dt(u)" and found.coefficients == pytest.approx(BURGERS, rel=0.03)
    kept, added = found.terms
    assert kept.coefficient == -0.5 and kept.given and kept.source.endswith("model.json")
    assert not added.given and added.source != kept.source
    found.save(tmp_path / "both.json")
    assert load_equation(tmp_path / "both.json").terms == found.terms
    assert integrate(found, burgers).skill_score("u") > 0.99

    whole = Equation("dt(u)", [Term(*term) for term in BURGERS.items()])
    again = discover(fields, "dt(u)", given=whole)
    assert again.coefficients == BURGERS and again.verdict == "complete"
    assert "no further term" in str(again)


def test_a_wrong_model_is_not_trusted(burgers):
    wrong = Equation("dt(u)", [Term("dx(u^2)", -0.4), Term("dxx(u)", 0.1)])
    found = discover(burgers, "dt(u)", given=wrong)
    assert found.coefficients["dx(u^2)"] == -0.4 and not found.trustworthy


def test_a_model_of_another_field_is_refused(burgers):
    with pytest.raises(InputError, match=r"none for dt\(u\)"):
        discover(burgers, "dt(u)", given=replace(ADVECTION, lhs="dt(v)"))


@pytest.mark.slow
def test_the_true_dynamics_give_held_and_suarez_s_drag(tmp_path):
    record = {
        "size": 64,
        "layers": 16,
        "time_step": 1,
        "interval": 3,
        "spin_up": 480,
        "frames": 24,
        "seed": 3,
    }
    simulate(tmp_path / "climate.nc", "held_suarez", record)
    truth = load_equation(ROOT / "config/held-suarez.json")
    dynamics = EquationSystem([replace(equation, terms=equation.terms[:4]) for equation in truth[:2]])
    options = {"system": "primitive", "to_pressure": list(range(500, 951, 50))}
    found = discover(tmp_path / "climate.nc", given=dynamics, **options)
    for wind in "uv":
        (drag,) = [term for term in found[f"dt({wind})"].terms if not term.given]
        levels, rates = drag.along_profile()
        exact = np.interp(levels, [700, 1000], [0, -1 / 86400])
        assert drag.name == wind and np.linalg.norm(rates - exact) < 0.1 * np.linalg.norm(exact)
    again = discover(tmp_path / "climate.nc", given=truth, **options)
    assert all(term.given for equation in again for term in equation.terms)


def test_three_times_give_a_centred_difference_if_that_is_asked_for(burgers):
    windows = {"frames": (20, 23), "support": {"time": 1, "x": 8}, "stride": 1}
    assert discover(burgers, "dt(u)", **windows).coefficients == pytest.approx(BURGERS, rel=0.01)
    # With one coefficient held, a tiny term may take up the error of so short a difference. It is not firm.
    built_on = discover(burgers, "dt(u)", given=ADVECTION, **windows)
    standing = {term.name: term.coefficient for term in built_on.terms if term.given or term.firm}
    assert standing == pytest.approx(BURGERS, rel=0.01)


def test_a_steady_record_does_not_excuse_a_model_that_would_change_it(burgers):
    steady = burgers.assign(u=0 * burgers.u + burgers.u[0].drop_vars("time"))
    assert not discover(steady, "dt(u)", given=ADVECTION, terms=["u", "dxx(u)"]).trustworthy


def test_a_given_model_that_repeats_its_left_hand_side_is_refused(burgers):
    with pytest.raises(InputError, match="nothing to find"):
        discover(burgers, "dt(u)", given=Equation("dt(u)", [Term("dt(u)", 1.0)]))


def test_only_firm_terms_are_carried_if_asked_and_each_keeps_its_verdict(burgers):
    terms = [Term("dx(u^2)", -0.5, firm=True), Term("1", 0.3, firm=False)]
    model = Equation("dt(u)", terms, verdict="ambiguous")
    assert discover(burgers, "dt(u)", given=model).coefficients["1"] == 0.3
    built = discover(burgers, "dt(u)", given=model, firm_only=True)
    assert built.coefficients == pytest.approx(BURGERS, rel=1e-3)
    assert [term.verdict for term in built.terms] == ["ambiguous", None]
