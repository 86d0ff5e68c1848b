"""The equation file, and how equations and tables are shown."""

import csv
import io
import json
from dataclasses import replace
from pathlib import Path

import pytest
import sympy

from atmosindy import InputError, discover, integrate, load_equation
from atmosindy.report.page import write_page
from atmosindy.report.table import Table, as_csv, as_latex, as_markdown
from atmosindy.runtime.atomic import atomic_path

STORED = Path(__file__).with_name("equation-format-1.json")


@pytest.fixture(scope="module")
def equation(burgers):
    return discover(burgers, "dt(u)", correct_noise=True)


def test_an_equation_survives_its_file(equation, tmp_path):
    equation.save(tmp_path / "u.json")
    assert load_equation(tmp_path / "u.json") == equation


def test_a_stored_file_of_format_1_opens_whole_and_runs(burgers):
    """Never regenerate this file: it stands for what users have stored."""
    stored = load_equation(STORED)
    assert stored.to_dict() == json.loads(STORED.read_bytes())
    assert str(stored).startswith("dt(u) = -0.5 dx(u^2) + 0.1 dxx(u)")
    assert integrate(stored, burgers).skill_score("u") > 0.999


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_written_by_hand_needs_three_keys_and_keeps_others(tmp_path, encoding):
    content = {"format": 1, "lhs": "dt(u)", "terms": [{"name": "f*v", "coefficient": 1}], "by": "Zoë"}
    (tmp_path / "u.json").write_text(json.dumps(content, ensure_ascii=False), encoding=encoding)
    equation = load_equation(tmp_path / "u.json")
    assert equation.coefficients == {"f*v": 1} and equation.to_dict()["by"] == "Zoë"
    assert str(equation).startswith("dt(u) = 1 f*v")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format": 1, "lhs"', "is not JSON"),
        ("[]", "no equation file"),
        ('{"format": 4, "lhs": "dt(u)", "terms": []}', "Upgrade"),
        ('{"format": 1, "lhs": "dt(u)", "terms": {}}', "must be a list"),
        ('{"format": 1, "lhs": "dt(u)", "terms": [{"name": "u", "coefficient": NaN}]}', "finite coefficient"),
        ('{"format": 1, "lhs": "dt(u)", "terms": [{"name": "u(", "coefficient": 1}]}', "Cannot parse"),
    ],
)
def test_bad_equation_files(tmp_path, text, message):
    (tmp_path / "u.json").write_text(text)
    with pytest.raises(InputError, match=message):
        load_equation(tmp_path / "u.json")


def test_latex(equation):
    assert (
        equation.to_latex() == r"\partial_{t}u = -0.5\,\partial_{x}\left({u}^{2}\right) + 0.1\,\partial_{xx}u"
    )


def test_the_sympy_equation_is_solved_by_a_travelling_shock(equation):
    t, x = sympy.symbols("t x")
    symbolic = equation.to_sympy()
    residual = (
        (symbolic.lhs - symbolic.rhs).subs(sympy.Function("u")(t, x), 1 - sympy.tanh(5 * (x - t))).doit()
    )
    assert abs(residual.subs({t: 0.2, x: 0.3})) < 1e-5


def test_sympy_keeps_a_derivative_across_levels(atmosphere):
    symbolic = discover(atmosphere, "dt(u)", level=250).to_sympy()
    assert "Derivative(u(t, p, lat, lon), p)" in str(symbolic.rhs.doit())


def test_users_text_stays_text(equation, tmp_path):
    text = "=1+1 <script>|$x_1$ & 5% \\input{a}"
    table = Table(["name", "value"], [[text, "-1.5"]])
    assert list(csv.reader(io.StringIO(as_csv(table))))[1] == [f"'{text}", "-1.5"]
    assert r"\$x\_1\$ \& 5\% \textbackslash{}input\{a\}" in as_latex(table, "")
    assert r"\<script\>\|\$x_1\$" in as_markdown(table, "")
    html = replace(equation, notes=[text])._repr_html_()
    section = {"title": text, "introduction": [text], "blocks": [{"table": table}, {"html": html}]}
    write_page(tmp_path / "page.html", text, [section])
    page = (tmp_path / "page.html").read_text()
    assert "&lt;script&gt;" in html and "<script>" not in page


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (tmp_path / "out.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(tmp_path / "out.txt") as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.txt", "old")]
