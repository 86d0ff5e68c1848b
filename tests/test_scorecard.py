"""The one rule by which results are set against the paper's."""

from types import SimpleNamespace

import pytest

from atmosindy.experiments.report.scorecard import targets, verdict
from atmosindy.experiments.workflow.configuration import read_yaml
from tests.flows import ROOT

PAPER = read_yaml(ROOT / "config/published.yaml")
HEIGHT, FORECAST = PAPER["spherical"]["fits"]["h"], PAPER["barotropic"]["forecasts"]["paper"]


@pytest.mark.parametrize(
    ("key", "paper", "factor", "scatter", "expected"),
    [
        ("error", HEIGHT["error"], 1.004, 0, "matches"),
        ("error", HEIGHT["error"], 1.1, 0, "worse"),
        ("error", HEIGHT["error"], 1.1, 1e-4, "matches"),
        ("error", HEIGHT["error"], 2, 1e-4, "worse"),
        ("error", HEIGHT["error"], 0.5, 1e-4, "better"),
        ("tpr", HEIGHT["tpr"], 2 / 3, 0, "worse"),
        ("r2", HEIGHT["r2"], 0.99, 0, "worse"),
        ("loss", HEIGHT["loss"], 1.25, 0, "worse"),
        ("rmse", FORECAST["rmse"], 1.01, 0, "worse"),
        ("r2", FORECAST["r2"], 1.01, 0, "better"),
        ("timescale", FORECAST["timescale"], 0.5, 0, "worse"),
        ("exact_up_to", PAPER["barotropic"]["noise"]["paper"]["exact_up_to"], 0.97, 0, "worse"),
    ],
)
def test_a_wrong_result_fails(key, paper, factor, scatter, expected):
    assert verdict(key, paper, paper * factor, scatter) == expected


def test_a_blow_up_is_worse_and_a_tolerance_never_reached_is_better():
    assert verdict("rmse", FORECAST["rmse"], None) == verdict("tolerance_time", None, 3.0) == "worse"
    assert verdict("tolerance_time", FORECAST["tolerance_time"], None) == "better"


@pytest.mark.parametrize(
    ("target", "values", "expected"),
    [
        ({"coverage": [0.9, 0.99]}, [0.8, 0.95, 1.0, None], ["missed", "met", "missed", "missed"]),
        ({"error": 0.01}, [0.005, 0.02], ["met", "missed"]),
        ({"tpr": 1}, [1, 0.75], ["met", "missed"]),
    ],
)
def test_a_target_can_be_missed(target, values, expected):
    fits = [
        SimpleNamespace(name="u", label="", target=target, scores=dict.fromkeys(target, value).copy)
        for value in values
    ]
    assert [row[3] for row in targets(fits, [], []).rows] == expected
