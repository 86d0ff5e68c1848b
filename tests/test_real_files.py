"""Files that other people wrote: the ERA5 sample, and the folder that ATMOSINDY_SAMPLES names."""

import numpy as np
import pytest

from atmosindy import discover, evaluate, integrate, open_fields
from atmosindy.noise.gaussian import add_noise

CLASSIC = {
    "burgers": {"dx(u^2)": -0.5, "dxx(u)": 0.1},
    "kdv": {"dx(u^2)": -3, "dxxx(u)": -1},
    "kuramoto_sivashinsky": {"dx(u^2)": -0.5, "dxx(u)": -1, "dxxxx(u)": -1},
}


@pytest.mark.parametrize(
    ("lhs", "truth"),
    [
        ("dt(u)", {"advect(u)": -1, "f*v": 1, "dx(Phi)": -1, "omega*dp(u)": -1}),
        ("dt(v)", {"advect(v)": -1, "f*u": -1, "dy(Phi)": -1, "omega*dp(v)": -1}),
    ],
)
def test_the_primitive_equations_in_the_era5_sample(era5_sample, lhs, truth):
    equation = discover(era5_sample, lhs, "momentum", level=225)
    assert equation.coefficients == pytest.approx(truth, rel=0.1)
    for term in (term for term in equation.terms if not term.name.startswith("omega")):
        assert abs(term.coefficient - truth[term.name]) < term.stderr + term.systematic < 0.06
    assert min(equation.r2, equation.heldout_r2) >= 0.93 and equation.trustworthy


def test_potential_vorticity_beats_persistence_on_unseen_hours(era5_sample):
    forecast = integrate(discover(era5_sample, "dt(pv)", level=225, frames=(0, 7)), era5_sample)
    assert forecast.skill_score("pv") > 0
    assert "The fit did not see these times." in forecast.notes


@pytest.mark.parametrize("name", CLASSIC)
def test_classic_equations(samples, name):
    fields = open_fields(samples / f"classic/{name}.nc")
    equation = discover(fields, "dt(u)")
    assert len(equation.candidates) >= 15
    assert equation.coefficients == pytest.approx(CLASSIC[name], rel=1e-3)
    for draw in range(3):
        noisy = discover(add_noise(fields, 0.2, [name, draw]), "dt(u)", resamples=0)
        assert noisy.coefficients == pytest.approx(CLASSIC[name], rel=0.05)
        assert noisy.trustworthy


@pytest.mark.parametrize("name", CLASSIC)
def test_classic_forecasts_beat_persistence(samples, name):
    path = samples / f"classic/{name}.nc"
    seen = 3 * len(evaluate(path, "u")) // 4
    assert integrate(discover(path, "dt(u)", frames=(0, seen)), path).skill_score("u") > 0.9


def test_a_regional_box_split_by_variable(samples):
    equation = discover(samples / "era5-box/*.nc", "dt(zeta)", "vorticity", level=300)
    assert -1.1 < equation.coefficients["advect(zeta)"] < -0.6
    assert equation.r2 > 0.8


def test_derived_potential_vorticity_agrees_with_era5s_own(samples):
    fields = open_fields(samples / "layouts/met-accf-pl.nc")
    theirs, ours = (
        np.ravel([evaluate(one, "pv", level=level) for level in fields.level.values[1:-1]])
        for one in (fields, fields.drop_vars("pv"))
    )
    assert np.corrcoef(ours, theirs)[0, 1] > 0.95
    assert np.linalg.norm(ours - theirs) < 0.1 * np.linalg.norm(theirs)


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        ("hedy_euroc_2025_weather_data.nc", ["valid_time", "pressure_level"]),
        ("euroc_2023_all_windows.nc", ["the longest stretch without one", "cannot be fitted"]),
        ("LASC2019_reanalysis.nc", ["separate trajectories", "too few times for a tendency"]),
        ("20150801-pl.grib", ["omega"]),
        ("era5-levels-members.grib", ["separate trajectories"]),
        ("ERA5_t2m_UK_multi_grib.zip", ["t2m", "regional"]),
    ],
)
def test_other_layouts_open(samples, command, name, phrases):
    result = command("inspect", samples / "layouts" / name)
    assert result.status == 0
    assert all(phrase in result.out for phrase in phrases), result.out


HEAT = {"dxx(u)": 0.05, "dyy(u)": 0.05}
POLAR = {"names": {"x": "r", "y": "theta"}, "periodic": ["y"]}


@pytest.mark.parametrize(
    ("name", "lhs", "options", "truth", "added"),
    [
        ("heat-5-percent.nc", "dt(u)", {}, {"dxx(u)": 0.5}, []),
        ("eight-frames.nc", "dt(u)", {}, {"dx(u^2)": -0.5, "dxx(u)": 0.1}, []),
        ("damped-string.nc", "dtt(u)", {}, {"dxx(u)": 4, "dt(u)": -0.3}, []),
        ("sine-gordon.nc", "dtt(u)", {}, {"dxx(u)": 1, "sin(u)": -1}, ["sin(u)"]),
        ("varying-diffusivity.nc", "dt(u)", {}, {"K*lap(u)": 1}, []),
        (
            "compressible.nc",
            "dt(u)",
            {},
            {"advect(u)": -1, "dx(rho)/rho": -1, "lap(u)/rho": 0.1},
            ["dx(rho)/rho", "lap(u)/rho"],
        ),
        (
            "polar-diffusion.nc",
            "dt(u)",
            POLAR,
            {"dxx(u)": 0.1, "dx(u)/x": 0.1, "dyy(u)/x^2": 0.1},
            ["dx(u)/x", "dyy(u)/x^2"],
        ),
        ("rotation.nc", "dt(u)", {}, {"y*dx(u)": 1, "x*dy(u)": -1}, ["y*dx(u)", "x*dy(u)"]),
        (
            "zero-filled-obstacle.nc",
            "dt(c)",
            {"mask": {"c": 0}},
            {"advect(c)": -1, "dxx(c)": 0.05, "dyy(c)": 0.05},
            [],
        ),
        ("predator-prey.nc", "dt(v)", {}, {"dxx(v)": 0.01, "v": -0.7, "v*u": 0.5}, []),
        ("van-der-pol.nc", "dt(b)", {}, {"b": 1, "b*a^2": -1, "a": -1}, []),
        ("poisson.nc", "lap(u)", {}, {"q": -2}, []),
        (
            "schroedinger-complex.nc",
            "dt(psi_im)",
            {},
            {"dxx(psi_re)": 0.5, "psi_re^3": 1, "psi_im^2*psi_re": 1},
            [],
        ),
        *((f"heat.{suffix}", "dt(u)", {}, HEAT, []) for suffix in ("npz", "h5", "csv")),
        ("heat.mat", "dt(u)", {"names": {"u": "usol"}}, HEAT, []),
    ],
)
def test_hard_cases_are_complete_only_with_the_right_terms(samples, name, lhs, options, truth, added):
    path = samples / "hard-cases" / name
    equation = discover(path, lhs, "standard", added, **options)
    assert equation.verdict == "complete" and equation.coefficients == pytest.approx(truth, rel=0.01)
    assert not added or discover(path, lhs, **options).verdict != "complete"


def test_every_archive_gives_the_four_terms(samples):
    alone = [
        path for path in (samples / "archives").iterdir() if not path.name.startswith(("levels", "depth"))
    ]
    for path in [*alone, samples / "archives/levels-*"]:
        terms = discover(path, "dt(u)", level=250, resamples=0).coefficients
        assert terms.keys() == {"advect(u)", "f*v", "dx(Phi)", "omega*dp(u)"}, path
