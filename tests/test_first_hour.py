"""What a newcomer sees: short answers, pictures, dates and tables."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from PIL import Image

from atmosindy import Equation, EquationSystem, InputError, discover, integrate, load_equation
from atmosindy.equation import Term
from tests.flows import BURGERS, save
from tests.test_free_forecast import VORTICITY, rossby_haurwitz, system

matplotlib.use("agg")
TRUE_BURGERS = Equation("dt(u)", [Term(*term) for term in BURGERS.items()])


def oscillator(index=None):
    time = np.arange(400) * 0.05
    decay = np.exp(-0.1 * time)
    columns = {"a": decay * np.cos(2 * time), "b": decay * np.sin(2 * time), "site": "here"}
    return pd.DataFrame(columns, index=time if index is None else index)


def test_a_system_is_answered_in_thirty_lines(command, era5_sample):
    brief = command("discover", era5_sample, "--system", "primitive", "--json", "model.json").out
    lines = brief.splitlines()
    assert len(lines) <= 30 and all(" = " in line for line in lines[:5])
    assert "every term is firm" in brief and "not firm: 1" in brief and "--verbose" in brief
    assert len(set(filter(None, lines))) == len(list(filter(None, lines)))
    assert "std. error" in str(load_equation("model.json")) and "std. error" not in brief


def test_verbose_prints_each_equation_in_full(command, tmp_path):
    oscillator().drop(columns="site").to_csv(tmp_path / "a.csv", index_label="time")
    arguments = ["discover", "a.csv", "--lhs", "dt(a)", "--lhs", "dt(b)"]
    assert "std. error" not in command(*arguments).out
    assert command(*arguments, "--verbose").out.count("std. error") == 2


@pytest.mark.parametrize(
    ("table", "seconds"),
    [
        (oscillator(), 1),
        (oscillator().rename_axis("time").reset_index(), 1),
        (oscillator(pd.date_range("2020", periods=400, freq="3min", tz="Europe/Oslo")), 3600),
        (oscillator(pd.period_range("2020", periods=400, freq="3min")), 3600),
        (oscillator(pd.timedelta_range(0, periods=400, freq="3min")), 3600),
    ],
)
def test_a_data_frame_s_index_is_its_time(table, seconds):
    found = discover(table, "dt(a)")
    assert found.coefficients == pytest.approx({"a": -0.1 / seconds, "b": -2 / seconds}, rel=1e-3)


def test_a_data_frame_without_a_time_is_refused():
    with pytest.raises(InputError, match="no time repeats"):
        discover(oscillator(np.arange(400) // 2), "dt(a)")
    with pytest.raises(InputError, match="numbers or dates"):
        discover(oscillator([f"row {number}" for number in range(400)]), "dt(a)")


def test_results_draw_themselves(burgers, tmp_path):
    equations = discover(oscillator(), ["dt(a)", "dt(b)"])
    equations[0].save(tmp_path / "a.json")
    figures = [
        equations.plot(),
        equations[0].plot(),
        load_equation(tmp_path / "a.json").plot(),
        EquationSystem([TRUE_BURGERS]).plot(),
        integrate(equations, oscillator()).plot("b"),
        integrate(TRUE_BURGERS, burgers).plot(),
    ]
    for figure in figures:
        assert figure.number in pyplot.get_fignums()
        figure.savefig(tmp_path / "figure.png")
    assert [axes.get_title("left") for axes in figures[0].axes] == ["dt(a): complete", "dt(b): complete"]
    assert [axes.get_title() for axes in figures[-1].axes if axes.get_title()] == [
        "Forecast",
        "Data",
        "Error",
    ]
    pyplot.close("all")
    with pytest.raises(InputError, match="no field 'w'"):
        integrate(TRUE_BURGERS, burgers).plot("w")


def test_a_forecast_starts_at_a_date_and_reports_at_an_interval(command, tmp_path):
    save(rossby_haurwitz("poles", (0, 12, 24, 36)), tmp_path / "wave.nc")
    system(VORTICITY).save(tmp_path / "model.json")
    arguments = ["forecast", "model.json", "wave.nc", "--free", "--json", "scores.json", "-o", "out.nc"]
    for _ in range(2):  # A report may replace its own earlier one.
        result = command(*arguments, "--start", "2020-01-01T12", "--every", "12h", "--report", "page")
        assert result.status == 0 and "over 2 frames (24 h)" in result.out and "(position 1)" in result.out
    page = (tmp_path / "page/report.html").read_text()
    pictures = list((tmp_path / "page").glob("*.png"))
    assert pictures and page.count("<img") == len(pictures) + 1
    assert Image.open(tmp_path / "page/forecast.gif").n_frames == 3
    assert "No frame is at 2020-01-01T13" in command(*arguments, "--start", "2020-01-01T13").err

    (tmp_path / "page/report.html").write_text("mine")
    assert command(*arguments, "--report", "page").status == 2
    assert (tmp_path / "page/report.html").read_text() == "mine"


def test_every_thins_a_forecast_without_changing_it(burgers):
    whole = integrate(TRUE_BURGERS, burgers, steps=20)
    step = whole.leads[1]
    thinned = integrate(TRUE_BURGERS, burgers, steps=20, every=f"{5 * step}")
    assert thinned.leads == whole.leads[::5]
    assert np.array_equal(thinned.fields.u, whole.fields.u[::5])
    with pytest.raises(InputError, match="shorter than the data's time step"):
        integrate(TRUE_BURGERS, burgers, every=f"{step / 2}")
    with pytest.raises(InputError, match="no dates"):
        integrate(TRUE_BURGERS, burgers, start="2020-01-01")
