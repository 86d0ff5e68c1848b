"""The documented examples run, and print what the docs say."""

import doctest
import os
import re
import shlex
import shutil
from dataclasses import fields

import matplotlib
import pytest

from atmosindy import Equation, integrate, load_equation
from atmosindy.equation import Term
from atmosindy.experiments.report.quotations import pages, refreshed
from atmosindy.experiments.workflow import settings, source_settings
from atmosindy.experiments.workflow.configuration import load_settings
from atmosindy.experiments.workflow.model import Model
from atmosindy.io.packaged import OROGRAPHY
from tests.flows import ROOT

PAGES = pages(ROOT)
REFERENCE = ROOT / "results/reference"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def agrees(expected, printed):
    """`...` is any text. A number may be off by one in its last digit.

    The match cannot be exact: BLAS sums in another order on each processor, and a value that lies near a
    half in its last printed digit then rounds either way.
    """

    def neighbours(number):
        decimals = len(number.partition(".")[2])
        return "|".join(
            re.escape(f"{float(number) + step / 10**decimals:.{decimals}f}") for step in (0, -1, 1)
        )

    pieces = re.split(r"(\.\.\.|\d+\.\d{3,})", expected)
    pattern = "".join(
        re.escape(piece) if index % 2 == 0 else ".*" if piece == "..." else f"(?:{neighbours(piece)})"
        for index, piece in enumerate(pieces)
    )
    return re.fullmatch(pattern, printed, re.DOTALL)


def run_shell_examples(page, command, folder, request):
    text = "".join(blocks(page, "console"))
    # The samples are put in place, so that no test reaches for them over the network.
    if "era5.nc" in text:
        shutil.copy(request.getfixturevalue("era5_sample"), folder / "era5.nc")
    if "ncep" in text:
        shutil.copytree(request.getfixturevalue("samples") / "ncep", folder / "ncep")
        OROGRAPHY.fetch(ROOT / "results/cache/orography.nc")
        shutil.copy(ROOT / "results/cache/orography.nc", folder)
    for example in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
        line, _, expected = example.partition("\n")
        result = command(*shlex.split(line)[1:])
        assert result.status == 0, result.err
        assert agrees(expected, result.out), result.out


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "(?:console|pycon)")], ids=lambda page: page.name
)
def test_the_examples_run_and_make_their_pictures(page, command, tmp_path, request, capsys):
    matplotlib.use("agg")
    run_shell_examples(page, command, tmp_path, request)
    outcome = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert not outcome.failed, capsys.readouterr().out
    assert bool(outcome.attempted) == bool(blocks(page, "pycon"))
    for name in re.findall(r"\(pictures/(.+?)\)", page.read_text()):
        (made,) = tmp_path.rglob(name)
        if os.environ.get("ATMOSINDY_REDRAW"):
            shutil.copy(made, ROOT / "docs/pictures")


def test_the_equation_written_by_hand(burgers, tmp_path):
    (tmp_path / "u.json").write_text(blocks(ROOT / "docs/equation-file.md", "json")[0])
    assert integrate(load_equation(tmp_path / "u.json"), burgers).skill_score("u") > 0.999


def test_the_example_configurations_are_valid(tmp_path):
    (tmp_path / "mine.yaml").write_text(blocks(ROOT / "docs/data-sources.md", "yaml")[0])
    examples = {
        "era5": tmp_path / "mine.yaml",
        "jet_level": ROOT / "config/example-case.yaml",
        "weatherbench": ROOT / "config/weatherbench.yaml",
    }
    for case, path in examples.items():
        assert load_settings(ROOT / "config/config.yaml", {"include": path})[0].cases[case].files


def test_every_key_is_documented():
    members = [*vars(settings).values(), *vars(source_settings).values()]
    models = [member for member in members if isinstance(member, type) and issubclass(member, Model)]
    stored = {item.name for kind in (Equation, Term) for item in fields(kind)} - {"extra"}
    for page, keys in {
        "configuration.md": {key for model in models for key in model.model_fields},
        "equation-file.md": stored,
    }.items():
        text = (ROOT / "docs" / page).read_text()
        assert not [key for key in keys if not re.search(f'[`"]{key}[`"]', text)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)# ]+)", page.read_text())
    assert not [target for target in targets if not (page.parent / target).exists()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_pages_quote_the_reference_results(page):
    assert refreshed(page.read_text(), REFERENCE) == page.read_text()


def test_a_changed_result_changes_the_page(tmp_path):
    for folder in ("tables", "benchmarks"):
        shutil.copytree(REFERENCE / folder, tmp_path / folder)
    text = (ROOT / "README.md").read_text()
    assert refreshed(text, tmp_path) == text
    changed = tmp_path / "tables/shares-weather-free.csv"
    changed.write_text(changed.read_text().replace(",0.", ",9."))
    assert refreshed(text, tmp_path) != text


def test_the_formats_of_each_reference_table_hold_the_same_numbers():
    for path in REFERENCE.glob("*/*.csv"):
        markdown = path.with_suffix(".md").read_text().partition("\n\n")[2]
        assert re.findall(r"\d+", markdown) == re.findall(r"\d+", path.read_text()), path.name
