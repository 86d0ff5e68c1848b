"""The workflow's configuration, and what it plans."""

import pytest

from atmosindy import InputError
from atmosindy.experiments.workflow.configuration import load_settings, read_yaml
from atmosindy.experiments.workflow.plan import Plan
from tests.flows import ROOT

BASE = ROOT / "config/config.yaml"
CASE = (
    "cases:\n  mine:\n    label: Été\n    files: data.nc\n    fits:\n      u: {lhs: dt(u), terms: [1, u]}\n"
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_case_files_as_editors_save_them(tmp_path, encoding):
    (tmp_path / "case.yaml").write_text(CASE, encoding=encoding, newline="\r\n")
    settings, included = load_settings(BASE, {"include": tmp_path / "case.yaml"})
    case = settings.cases["mine"]
    assert (included, case.label, case.files) == (["mine"], "Été", [tmp_path / "data.nc"])
    assert case.options("u") == {"lhs": "dt(u)", "terms": ["1", "u"]}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cases:", "case:", "Did you mean 'cases'"),
        ("terms:", "trems:", "cases.mine.fits.u: unknown key 'trems'. Did you mean 'terms'"),
        ("dt(u)", "dt(u", "Cannot parse"),
        ("mine:", "../mine:", "becomes a path"),
        ("label:", "files:", "appears twice"),
        ("    label", "\tlabel", "not valid YAML"),
        ("label: Été", "scales: {v: [4, 8]}", "no fit 'v'"),
        ("label: Été", "noise: {n: {fits: u, levels: [0.1]}}", "needs the `truth`"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    (tmp_path / "case.yaml").write_text(CASE.replace(old, new))
    with pytest.raises(InputError, match=message):
        load_settings(BASE, {"include": tmp_path / "case.yaml"})


def test_a_code_page_is_not_guessed(tmp_path):
    (tmp_path / "case.yaml").write_text(CASE, encoding="cp1252")
    with pytest.raises(InputError, match="Line 3 .* Save the file as UTF-8"):
        read_yaml(tmp_path / "case.yaml")


def test_quick_and_paper_outputs_are_apart():
    paper, quick = (
        load_settings(BASE, overrides)[0] for overrides in ({}, read_yaml(ROOT / "config/quick.yaml"))
    )
    assert not quick.results.is_relative_to(paper.results) and not paper.results.is_relative_to(quick.results)


def test_stand_ins_run_only_without_the_real_data(monkeypatch, tmp_path):
    def shown(**overrides):
        plan = Plan(load_settings(BASE, {"results": tmp_path, **overrides})[0])
        return plan.shown_for("era5"), plan.shown_for("stratified"), "stratified_surrogate" in plan.active

    assert shown() == ("era5_sample", "stratified_surrogate", True)
    assert shown(cases={"stratified": {"files": ["mine.nc"]}}) == ("era5_sample", "stratified", False)
    monkeypatch.setenv("CDSAPI_KEY", "key")
    assert shown() == ("era5", "stratified_surrogate", True)


def test_the_true_coefficients_are_the_simulators():
    from atmosindy.experiments.simulators.shallow_water import DEPTH, MODEL_GRAVITY

    fits = load_settings(BASE, {})[0].cases["spherical"].fits
    assert fits["h"].truth["div_u"] == fits["h_raw"].truth["div"] == pytest.approx(-DEPTH, rel=1e-12)
    assert (
        fits["u"].truth["grad_h_x"]
        == fits["v_raw"].truth["dy(h)"]
        == pytest.approx(-MODEL_GRAVITY, rel=1e-12)
    )
