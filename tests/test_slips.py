"""Slips in units, values, equation files and vertical coordinates give no wrong answer in silence."""

import json
from dataclasses import fields as dataclass_fields
from importlib import resources

import h5py
import jsonschema
import numpy as np
import pytest
import xarray as xr

from atmosindy import Equation, InputError, discover, evaluate, integrate, load_equation, open_fields
from atmosindy.equation import Term
from atmosindy.equation.equation import STORED_KEYS
from atmosindy.io import loading
from atmosindy.io.summary import summarise
from tests import flows
from tests.flows import MOMENTUM, ROOT

DECAY = Equation("dt(u)", [Term("u", -1e-5)])


def test_a_bare_lead_says_how_it_is_read(atmosphere):
    notes = " ".join(integrate(DECAY, atmosphere, level=250, lead=24).notes)
    assert "24 seconds" in notes and "24h" in notes
    assert "no unit" not in " ".join(integrate(DECAY, atmosphere, level=250, lead="2h").notes)


def test_numbers_for_dates_and_pascals_for_hectopascals(atmosphere):
    for span in ("3/", "/24", "20200101/20200102"):
        with pytest.raises(InputError, match="The times are dates"):
            evaluate(atmosphere, "u", level=250, time=span)
    assert "read in Pa. That is 250 hPa" in " ".join(discover(atmosphere, "dt(u)", level=25000).notes)
    with pytest.raises(InputError, match="is in hPa"):
        open_fields(atmosphere, to_pressure=[25000])


@pytest.mark.parametrize(
    ("name", "factor", "offset", "unit"),
    [("T", 1, -273.15, "degC"), ("u", 100, 0, "cm/s")],
)
def test_a_wrong_unit_is_named_and_its_remedy_works(atmosphere, name, factor, offset, unit):
    true = atmosphere[name]
    mislabelled = atmosphere.assign({name: true.copy(data=factor * true.values + offset)})
    with pytest.raises(InputError, match=f"'{name}' is read as.*units=.'{name}': '{unit}'"):
        integrate(Equation(f"dt({name})", [Term(name, 0.0)]), mislabelled, level=250)
    mended = evaluate(mislabelled, name, level=250, units={name: unit})
    assert mended.values == pytest.approx(evaluate(atmosphere, name, level=250).values)


def test_celsius_without_levels_is_pointed_out_only(atmosphere):
    one_level = atmosphere.isel(level=0, drop=True)
    one_level["T"] = one_level["T"].copy(data=one_level["T"].values - 273.15)
    assert "Celsius" in " ".join(integrate(Equation("dt(T)", [Term("T", 0.0)]), one_level).notes)


def test_impossible_values_are_missing(atmosphere):
    flagged = atmosphere.copy(deep=True)
    flagged.u[:, :, 10:12, 5:9] = -9999
    equation = discover(flagged, "dt(u)", level=250)
    assert equation.coefficients == pytest.approx(MOMENTUM, rel=2e-3)
    assert "taken as missing" in " ".join(equation.notes)


def test_a_flag_is_pointed_out_and_a_bound_is_not(burgers):
    rain = burgers.clip(min=0)
    assert "exactly" not in " ".join(summarise(open_fields(rain)).remarks)
    flagged = rain.where(np.random.default_rng(0).random(rain.u.shape) > 0.3, -3)
    assert "exactly -3" in " ".join(summarise(open_fields(flagged)).remarks)
    assert "exactly" not in " ".join(summarise(open_fields(flagged, mask=-3)).remarks)


def test_the_radar_s_flag(samples, command):
    assert "--mask unknown=-3" in command("inspect", *samples.glob("native/PrecipRate_*")).out


def test_a_stored_field_is_kept_unless_it_disagrees_with_the_winds(atmosphere):
    options = {"level": 250, "max_latitude": 90}
    divergence, vorticity = flows.without_metric_terms(atmosphere.u, atmosphere.v)
    for name, flat in (("div", divergence), ("zeta", vorticity)):
        true = evaluate(atmosphere, name, **options).broadcast_like(flat).where(abs(flat.latitude) < 90)
        noisy = true + 0.3 * float(true.std()) * np.random.default_rng(0).standard_normal(true.shape)
        for stored, expected in ((flat, true), (-true, true), (noisy, noisy)):
            used = evaluate(atmosphere.assign({name: stored}), name, level=250)
            assert abs(used - expected.sel(level=250)).max() < 0.05 * float(true.std())


def test_continuity_survives_a_divergence_without_metric_terms(era5_sample):
    fields = open_fields(era5_sample)
    fields["divergence"], _ = flows.without_metric_terms(fields.eastward_wind, fields.northward_wind)
    equation = discover(fields, "dp(omega)", level="all")
    assert equation.coefficients["div"] == pytest.approx(-1, rel=0.06)
    assert "lacks the sphere's metric terms" in " ".join(equation.notes)


def written(tmp_path, term, **keys):
    path = tmp_path / "equation.json"
    path.write_text(json.dumps({"format": 2, "lhs": "dt(u)", "terms": [{"name": "u", **term}], **keys}))
    return path


PROFILE = {"axis": "level", "unit": "hPa", "at": [200, 300], "coefficients": [0, -2e-5]}


@pytest.mark.parametrize(
    ("term", "meant"),
    [
        ({"coefficient": 1, "profil": PROFILE}, "profile"),
        ({"coefficient": 1, "by_level": PROFILE}, "profile"),
        ({"Coeficient": 1}, "coefficient"),
        (
            {"coefficient": 1, "profile": {"units" if k == "unit" else k: v for k, v in PROFILE.items()}},
            "unit",
        ),
    ],
)
def test_a_misspelt_key_is_named_with_its_nearest_match(tmp_path, term, meant):
    with pytest.raises(InputError, match=f"unknown key .* Did you mean '{meant}'"):
        load_equation(written(tmp_path, term))


def test_other_keys_are_kept(tmp_path, caplog):
    content = load_equation(written(tmp_path, {"coefficient": 1, "why": "drag"}, setings={})).to_dict()
    assert content["terms"][0]["why"] == "drag" and "Did you mean 'settings'" in caplog.text


def test_a_profile_s_levels_carry_their_unit(tmp_path, atmosphere):
    def decay(**changes):
        path = written(tmp_path, {"coefficient": -1e-5, "profile": PROFILE | changes})
        wind = integrate(path, atmosphere, level=250, steps=1).fields.u
        return float(np.log(wind[1] / wind[0]).median()) / 3600

    assert [decay(), decay(unit="Pa", at=[2e4, 3e4])] == pytest.approx([-1e-5, -1e-5], rel=1e-3)
    for changes in ({"unit": "m"}, {"unit": None, "at": [2e4, 3e4]}, {"unit": "furlongs of tea"}):
        with pytest.raises(InputError, match="profile"):
            decay(**changes)


def test_the_schema_has_every_key_and_takes_every_file(tmp_path, burgers):
    schema = json.loads(resources.files("atmosindy.equation").joinpath("equation.schema.json").read_text())
    assert set(schema["$defs"]["equation"]["properties"]) == STORED_KEYS
    assert {*schema["$defs"]["term"]["properties"], "extra"} == {item.name for item in dataclass_fields(Term)}
    jsonschema.validate(discover(burgers, "dt(u)").to_dict(), schema)
    for path in (*ROOT.glob("tests/equation-*.json"), ROOT / "config/held-suarez.json"):
        jsonschema.validate(json.loads(path.read_text()), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(
            json.loads(written(tmp_path, {"coefficient": 1, "profil": {}}).read_text()), schema
        )


A = np.array([0, 4000, 11000, 13000, 7000, 0])
B = np.array([0, 0, 0.1, 0.35, 0.7, 1])


def column(pressure, attributes, labels=None, **variables):
    """T = 30 ln(p / 1 Pa) − 70, which interpolation in ln p gives exactly, on levels at these pressures."""
    grid = xr.DataArray(np.ones((2, 4, 6)), {"time": [0, 1], "lat": [0, 5, 10, 15], "lon": np.arange(6) * 5})
    grid.time.attrs["units"] = "hours"
    labels = np.arange(1, len(pressure) + 1) if labels is None else labels
    temperature = grid * xr.DataArray(30 * np.log(pressure) - 70, {"lev": ("lev", labels, attributes)})
    fields = {"T": temperature.assign_attrs(units="K"), "ps": (1e5 * grid).assign_attrs(units="Pa")}
    return xr.Dataset(fields | variables)


def at_500(fields, **options):
    return float(evaluate(fields, "T", to_pressure=[500], **options).mean())


@pytest.mark.parametrize(
    ("heading", "rows", "refusal"),
    [
        ("a,b", (A, B), None),
        ("a,b", (A[::-1], B[::-1]), None),
        ("hyai,hybi", (A / 1e5, B), None),
        ("My model, 5 levels\nB;A (hPa)", (B, A / 100), None),
        ("a,b", (A / 100, B), "hardly in pascals"),
        ("a,b", (["", *A[1:]], B), "Line 2"),
        ("a,b", (10 * A, B), "impossible pressures"),
    ],
)
def test_hybrid_tables_in_other_conventions(tmp_path, heading, rows, refusal):
    separator = ";" if ";" in heading else ","
    table = tmp_path / "table.csv"
    table.write_text("\n".join([heading, *(f"{a}{separator}{b}" for a, b in zip(*rows, strict=True))]))
    interfaces = A + 1e5 * B
    fields = column((interfaces[1:] + interfaces[:-1]) / 2, {"long_name": "hybrid level"})
    if refusal:
        with pytest.raises(InputError, match=refusal):
            at_500(fields, hybrid_coefficients=str(table))
    else:
        assert at_500(fields, hybrid_coefficients=str(table)) == pytest.approx(30 * np.log(5e4) - 70)


def test_parametric_coordinates():
    sigma = np.linspace(0.1, 0.9, 5)
    top = {"top": ((), 50.0, {"units": "hPa"})}
    upper = column(5e3 + 9.5e4 * sigma, {"formula_terms": "SIGMA: lev PS: ps PTOP: top"}, sigma, **top)
    logarithmic = column(5e3 * np.exp(3 * sigma), {"formula_terms": "p0: top lev: lev"}, -3 * sigma, **top)
    assert [at_500(upper), at_500(logarithmic)] == pytest.approx([30 * np.log(5e4) - 70] * 2)
    attributes = {"formula_terms": "a: lev b: b orog: orog", "units": "m"}
    with pytest.raises(InputError, match="heights are not pressures"):
        at_500(column(1e5 * sigma, attributes, 1e4 * sigma, b=("lev", sigma)))


def test_vertical_coordinates_that_others_wrote(samples):
    folder = samples / "mistakes"

    def profile(table):
        options = {"to_pressure": [700, 500, 300], "hybrid_coefficients": str(folder / f"{table}.csv")}
        return open_fields(folder / "ml.nc", **options).t.mean(["time", "lat", "lon"]).values

    for table in ("hyb", "hyb_cam", "hyb_up"):
        assert profile(table) == pytest.approx([222.0, 232.2, 238.9], abs=0.06)
    for table, cause in (("hyb_hpa", "hardly in pascals"), ("hyb_blank", "blank")):
        with pytest.raises(InputError, match=cause):
            profile(table)
    # Both files hold a temperature that is linear in pressure, so these values are exact.
    exact = [np.interp(500, [97.5, 952.5], [220, 290]), np.interp(500, [50, 950], [220, 290])]
    assert [at_500(folder / f"cf_{name}.nc") for name in ("upper", "lnp")] == pytest.approx(exact, abs=0.01)
    with pytest.raises(InputError, match="heights are not pressures"):
        at_500(folder / "cf_height.nc")


def test_a_large_size_is_stated_or_refused(burgers, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(loading, "LARGE_BYTES", 1000)
    discover(burgers, "dt(u)", terms=["dxx(u)"])
    assert f"{burgers.u.nbytes:,} bytes" in caplog.text
    with h5py.File(tmp_path / "hollow.h5", "w") as file:
        file.create_dataset("u", (40, 20_000, 20_000), "f4", chunks=(1, 100, 100))
    with pytest.raises(InputError, match=r"declares 64\.0 GB.*limit of 8 GB"):
        open_fields(tmp_path / "hollow.h5")


def test_height_that_is_labelled_as_geopotential_is_read_as_height(atmosphere):
    mislabelled = atmosphere.assign(Phi=atmosphere.Phi.copy(data=atmosphere.Phi.values / 9.80665))
    equation = discover(mislabelled, "dt(u)", level=250, resamples=0)
    assert equation.coefficients["dx(Phi)"] == pytest.approx(-1, rel=0.01)
    assert "was read in m." in " ".join(equation.notes)
