"""Files in the folder that ATMOSINDY_SAMPLES names, made so that a guess, a repair or a stand-in misleads."""

import pytest

from atmosindy import InputError, discover

ADVECTED = {"advect(q)": -1}
DRIFTING = {"dx(q)": -0.3, "dy(q)": -0.2, "dxx(q)": 0.02, "dyy(q)": 0.02}
AT_STATIONS = {"dx(q)": -0.8, "dy(q)": -0.3, "dxx(q)": 0.1, "dyy(q)": 0.1}


@pytest.mark.parametrize(
    ("name", "lhs", "options", "truth"),
    [
        ("guesses/mpas_[gd]*.nc", "dt(q)", {"terms": ["advect(q)"]}, ADVECTED),
        ("guesses/flat_lambert.nc", "dt(q)", {"terms": ["advect(q)"]}, ADVECTED),
        ("guesses/false_easting_km.nc", "dt(q)", {"terms": ["advect(q)"]}, ADVECTED),
        ("guesses/i_negative.grib", "dt(q)", {"terms": ["advect(q)"]}, ADVECTED),
        ("guesses/healpix_three_faces.nc", "dt(q)", {"terms": ["advect(q)"]}, ADVECTED),
        ("guesses/east-wrf.nc", "dt(c)", {"terms": ["advect(c)"]}, {"advect(c)": -1}),
        ("guesses/wrf-air-temperature.nc", "dt(T)", {}, {"1": 0.028, "T": -1e-4}),
        ("guesses/ocean_indices.nc", "dt(q)", {}, DRIFTING),
        ("guesses/ocean_immersed.nc", "dt(q)", {}, DRIFTING),
        ("typed/thousands-all.csv", "dt(n)", {}, {"n": 0.1, "n^2": -1.111e-7}),
        ("typed/mmss.csv", "dt(q)", {}, {"q": -0.002}),
        ("typed/noon-to-noon.csv", "dt(a)", {}, {"a": -1e-5, "b": -2e-4}),
        ("typed/stations.csv", "dt(q)", {}, AT_STATIONS),
        ("typed/since-midnight.nc", "dt(store)", {}, {"tp": 1 / 3600, "e": 1 / 3600}),
        ("repairs/wells.nc", "lap(u)", {"terms": ["q", "u"], "periodic": ["x", "y"]}, {"q": -2}),
        ("repairs/showers.nc", "dt(S)", {}, {"P": 1, "S": -0.05}),
        ("repairs/stations-spike.nc", "dt(q)", {}, AT_STATIONS),
        ("repairs/gap-nan.csv", "dt(a)", {}, {"a": -0.1, "b": -2}),
        ("geophysics/pendulum.csv", "dt(om)", {"grow": True}, {"sin(th)": -9.81, "om": -0.1}),
        ("geophysics/telegraph.nc", "dtt(u)", {}, {"dxx(u)": 1, "dx(u)": 0.5, "u": -2}),
    ],
)
def test_the_true_equation_is_found_and_trusted(samples, name, lhs, options, truth):
    equation = discover(samples / name, lhs, resamples=0, **options)
    assert equation.coefficients == pytest.approx(truth, rel=0.02)
    assert equation.trustworthy


@pytest.mark.parametrize(
    ("name", "lhs", "stand_ins"),
    [
        ("energy-balance.nc", "dt(T)", ["dyy(T^2)"]),
        ("pendulum.csv", "dt(om)", ["th", "th^3"]),
        ("budget-short.nc", "dt(U)", ["VDIFF"]),
    ],
)
def test_a_stand_in_is_not_firm(samples, name, lhs, stand_ins):
    equation = discover(samples / "geophysics" / name, lhs, resamples=0)
    assert set(stand_ins) <= {term.name for term in equation.terms if not term.firm}
    assert not equation.trustworthy


def test_a_model_that_no_data_have_tested_is_not_trusted(samples):
    typed = {"format": 1, "lhs": "dt(T)", "terms": [{"name": "advect(T)", "coefficient": -1}]}
    equation = discover(samples / "ncep/*.nc", "dt(T)", terms=["1"], given=typed, level=500, resamples=0)
    assert any("too coarse" in sentence for sentence in equation.advice)
    assert any("no data have shown the given advect(T)" in doubt for doubt in equation.doubts)


def test_a_moving_nest_is_refused(samples):
    with pytest.raises(InputError, match="moving nest"):
        discover(samples / "guesses/wrf-nest/*", "dt(q)", terms=["advect(q)"], level=1)
