"""Tables as people save them."""

import numpy as np
import pandas as pd
import pytest

from atmosindy import InputError, discover, open_fields

DATES = pd.date_range("2021-04-25", periods=30, freq="D")
VALUES = np.linspace(1.5, 3, 30)


def saved(tmp_path, heading, pattern, dates=DATES, separator=",", ending=""):
    rows = [f"{date.strftime(pattern)},{value}" for date, value in zip(dates, VALUES, strict=False)]
    path = tmp_path / "table.csv"
    path.write_text("Counts, by day\n" + "\n".join([heading, *rows, ending]).replace(",", separator))
    return path


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize(
    ("heading", "pattern"),
    [
        ("date,u", "%d/%m/%Y"),
        ("DATE,u", "%m/%d/%Y %H:%M"),
        ("Datum,u", "%d.%m.%y"),
        ("date,u", "%d-%b-%Y"),
        ("date,u", "%B %d %Y"),
        ("time,u", "%Y%m%d%H%M"),
        ("date,u", "%Y%m%d"),
        ("Year,Month,Day,u", "%Y,%m,%d"),
        ("date,time,u", "%Y/%m/%d,%H:%M"),
    ],
)
def test_dates(tmp_path, heading, pattern, separator):
    fields = open_fields(saved(tmp_path, heading, pattern, separator=separator, ending="Total,67.5"))
    (time,) = fields.u.dims
    assert list(fields) == ["u"] and (fields[time].values == DATES.values).all()
    assert fields.u.values == pytest.approx(VALUES) and "left out: Total" in fields.attrs["atmosindy_notes"]


def test_a_date_that_can_be_read_two_ways(tmp_path):
    months = pd.date_range("2021-01-01", periods=12, freq="MS")
    path = saved(tmp_path, "date,u", "%d/%m/%Y", months)
    with pytest.raises(InputError, match="day or month first. Add date_format='%d/%m/%Y'"):
        open_fields(path)
    assert (open_fields(path, date_format="%d/%m/%Y").date.values == months.values).all()


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("wide", [False, True])
def test_wide_tables_and_workbooks(tmp_path, burgers, suffix, wide):
    field = burgers.u.rename(time="t").transpose("t", "x")[:12, :9].copy()
    field[3, 4] = np.nan
    table = field.to_pandas() if wide else field.to_dataframe().reset_index()
    path = tmp_path / f"table.{suffix}"
    if suffix == "csv":
        table.to_csv(path, index=wide)
    else:
        table.to_excel(path, index=wide, startrow=2, startcol=1)
    read = open_fields(path).u.transpose("t", "x")
    assert read.values == pytest.approx(field.values, nan_ok=True) and read.x.values == pytest.approx(field.x)


@pytest.mark.parametrize("name", ["dayfirst", "monthname", "stamp", "ymd", "total"])
def test_predator_and_prey_as_others_saved_them(samples, name):
    equation = discover(samples / f"mistakes/{name}.csv", "dt(prey)")
    per_step = {term: value * equation.data.axes[0].step for term, value in equation.coefficients.items()}
    assert per_step == pytest.approx({"prey": 0.1, "prey*pred": -0.02}, rel=0.01)


@pytest.mark.parametrize("name", ["long.xlsx", "wide.csv"])
def test_advection_and_diffusion_as_others_saved_them(samples, name):
    equation = discover(samples / "mistakes" / name, "dt(u)")
    assert equation.coefficients == pytest.approx({"dx(u)": -0.7, "dxx(u)": 0.1}, rel=0.01)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda row, x, u: (x, f"({-u})" if u < 0 else u), "column 'u' holds '.1.5.', which is no number"),
        (lambda row, x, u: ("" if row == 4 else x, u), "row 6 .* the coordinate 'x' has no value"),
    ],
)
def test_a_bad_column_of_a_long_table_is_refused_and_not_dropped(tmp_path, spoil, message):
    points = [(t, x) for t in range(6) for x in range(5)]
    rows = [(t, *spoil(row, x, x - 3.5 + 2 * (x == 0))) for row, (t, x) in enumerate(points)]
    pd.DataFrame(rows, columns=["t", "x", "u"]).to_csv(tmp_path / "long.csv", index=False)
    with pytest.raises(InputError, match=message):
        open_fields(tmp_path / "long.csv")
