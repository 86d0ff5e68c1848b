"""Models' own output, on their own grids."""

import shlex

import numpy as np
import pytest
import xarray as xr

from atmosindy import InputError, discover, evaluate, integrate, load_equation, open_fields
from atmosindy.grids import coordinates, trajectory
from atmosindy.grids.curvilinear import Places, curvilinear_axes
from atmosindy.grids.staggering import Faces, unstaggered
from atmosindy.noise.gaussian import add_noise
from tests import layouts
from tests.flows import circle, drifting, save

ADVECTION = {"advect(q)": -1}
LAYOUTS = {
    "WRF north": (lambda folder: [save(layouts.wrf(), folder / "wrfout")], 1),
    "WRF south": (lambda folder: [save(layouts.wrf(-1), folder / "wrfout")], 1),
    "ROMS": (lambda folder: saved(layouts.roms(), folder), 30),
    "NEMO": (lambda folder: saved(layouts.nemo(), folder), 5),
    "polar stereographic": (lambda folder: saved([layouts.polar()], folder), None),
    "rotated pole": (lambda folder: saved([layouts.rotated_pole()], folder), None),
    "GRIB": (lambda folder: [layouts.write_lambert_grib(folder / "a.grib")], None),
}


def saved(parts, folder):
    return [save(part, folder / f"part-{index}.nc") for index, part in enumerate(parts)]


def fit(layout, folder):
    write, level = LAYOUTS[layout]
    return discover(write(folder), "dt(q)", level=level, resamples=0)


def is_advection(equation):
    """The flow has no divergence, so flux(q) would do as well."""
    return any(
        equation.coefficients == pytest.approx({name: -1}, rel=0.01) for name in ("advect(q)", "flux(q)")
    )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_one_flow_in_every_layout(layout, tmp_path):
    equation = fit(layout, tmp_path)
    assert is_advection(equation) and equation.trustworthy
    assert len(equation.candidates) > 20 and equation.data.geometry == "curvilinear"


@pytest.mark.parametrize("layout", ["WRF south", "polar stereographic", "GRIB"])
def test_winds_that_are_not_turned_give_another_equation(layout, tmp_path, monkeypatch):
    monkeypatch.setattr(trajectory, "with_true_winds", lambda dataset, *_: (dataset, []))
    assert not is_advection(fit(layout, tmp_path))


@pytest.mark.parametrize("layout", ["WRF north", "polar stereographic"])
def test_without_the_map_factor_it_is_another_equation(layout, tmp_path, monkeypatch):
    true_tangents = Places.tangents
    step = {"WRF north": 6e4, "polar stereographic": 8e4}[layout] / layouts.RADIUS

    def without_map_factor(places, sphere):
        with monkeypatch.context() as patch:
            unit = true_tangents(places) / np.linalg.norm(true_tangents(places), axis=0)
            patch.setattr(Places, "tangents", lambda _: step * unit)
            return curvilinear_axes(places, sphere)

    monkeypatch.setattr(coordinates, "curvilinear_axes", without_map_factor)
    assert not is_advection(fit(layout, tmp_path))


def test_terms_mean_what_they_mean_on_any_sphere():
    data = layouts.rotated_pole()
    lon, lat = (np.radians(evaluate(data, name).values * 180 / np.pi) for name in ("lon", "lat"))
    data["q"] = data.q.copy(data=np.sin(lat) + np.cos(lat) * np.cos(lon))  # a spherical harmonic of degree 1
    radius = layouts.RADIUS
    inner = (slice(None), slice(8, -8), slice(8, -8))
    for term, exact in (
        ("dx(q)", -np.sin(lon) / radius),
        ("lap(q)", -2 * data.q.values / radius**2),
        ("f", 2 * 7.292115e-5 * np.sin(lat)),
        ("zeta", 2 * layouts._in_space(*np.degrees([lon, lat])) @ layouts.SPIN),
    ):
        assert evaluate(data, term).values[inner] == pytest.approx(
            exact[inner], abs=1e-3 * np.abs(exact).max()
        ), term


def test_a_box_and_a_forecast_on_a_curvilinear_grid():
    data = layouts.polar()
    equation = discover(data, "dt(q)", terms=["advect(q)", "q"], box=(55, 84, -100, 60))
    assert equation.coefficients == pytest.approx(ADVECTION, rel=0.01)
    with pytest.raises(InputError, match=r"cannot run on a curvilinear grid \(polar_stereographic\)"):
        integrate(equation, data)


def test_twenty_thousand_cells():
    equation = discover(layouts.cells(), "dt(q)", resamples=0)
    assert is_advection(equation) and equation.trustworthy
    assert "20,000 scattered points" in " ".join(equation.notes)


@pytest.mark.parametrize(("noise", "dropouts"), [(0, 0), (0.02, 0.05)])
def test_stations_are_not_a_line(noise, dropouts):
    random = np.random.default_rng(0)
    x, y = (xr.DataArray(random.uniform(0, 6, 400), dims="station") for _ in range(2))
    t = xr.DataArray(np.linspace(0, 2, 50), {"t": np.linspace(0, 2, 50)})
    waves = random.normal(0, 1.3, (8, 2))
    q = sum(
        np.exp(-0.1 * (k**2 + m**2) * t) * np.cos(k * (x - t) + m * (y + 0.5 * t) + k * m) for k, m in waves
    )
    data = add_noise(
        xr.Dataset({"q": q.where(random.random(q.shape) >= dropouts)}, {"x": x, "y": y}), noise, [0]
    )
    truth = {"dx(q)": -1, "dy(q)": 0.5, "dxx(q)": 0.1, "dyy(q)": 0.1}
    assert discover(data, "dt(q)").coefficients == pytest.approx(truth, rel=0.05)


def test_cells_without_places_say_what_is_needed():
    with pytest.raises(InputError, match="unstructured.*grid file"):
        discover(layouts.cells(100).drop_vars(["lat", "lon"]), "dt(q)")


def test_healpix_cells_are_placed_by_their_order():
    from ducc0.healpix import Healpix_Base

    heights = Healpix_Base(8, "NEST").pix2vec(np.arange(768))[:, 2]
    data = xr.Dataset({"q": ("cell", heights)}, attrs={"healpix_order": "nested"})
    assert float(abs(evaluate(data, "q - sin(lat)")).max()) < 1e-3


def test_unstaggering_is_of_sixth_order():
    errors = []
    for size in (16, 32):
        faces = np.append(circle(size), 2 * np.pi)
        data = xr.Dataset({"u": (("t", "faces"), np.sin(faces)[None]), "q": ("x", np.zeros(size))})
        centred = unstaggered(data, {"faces": Faces("x", True)}).u[0].values
        inside = slice(2, -2)
        errors.append(np.abs(centred - np.sin(circle(size) + np.pi / size))[inside].max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(6, abs=0.3)


@pytest.mark.parametrize("convention", ["SGRID", "COMODO", "CM1", "Oceananigans"])
def test_staggering_on_the_plane(convention):
    x, half = circle(48), np.pi / 48
    centres, faces, y = {"CM1": ("xh", "xf", "yh"), "Oceananigans": ("x_caa", "x_faa", "y_aca")}.get(
        convention, ("x", "xf", "y")
    )
    face_positions = np.append(x, 2 * np.pi) - half
    data = xr.Dataset(
        {
            "u": ((y, faces), np.tile(np.sin(face_positions), (8, 1))),
            "q": ((y, centres), np.tile(np.sin(x), (8, 1))),
        },
        {centres: x, faces: face_positions, y: np.arange(8.0)},
        {"CM1 version": "21"} if convention == "CM1" else {},
    )
    if convention == "SGRID":
        data["grid"] = ((), 0, {"cf_role": "grid_topology", "face_dimensions": "x: xf (padding: none)"})
    if convention == "COMODO":
        data.x.attrs["axis"] = "X"
        data.xf.attrs.update(axis="X", c_grid_axis_shift=-0.5)
    assert np.abs(evaluate(data, "u - q").values[..., 2:-2]).max() < 1e-6


def test_ocean_levels_become_depths():
    history, grid = layouts.roms()
    history["temp"] = (history.q * 0 + 20 + 0.1 * history.s_rho * grid.h).transpose(*history.q.dims)
    at_depth = evaluate(xr.merge([history, grid]), "temp", level=35)
    assert float(at_depth.min()) == pytest.approx(16.5) == float(at_depth.max())
    assert int(at_depth[0].isnull().sum()) == 35  # the island


def test_dedalus_in_several_sets(tmp_path):
    import dedalus.public as d3

    coordinate = d3.CartesianCoordinates("x")
    distributor = d3.Distributor(coordinate, dtype=float)
    basis = d3.RealFourier(coordinate["x"], 128, (0, 2 * np.pi), dealias=1.5)
    u = distributor.Field(name="u", bases=basis)
    x = distributor.local_grid(basis)
    u["g"] = np.sin(x) + 0.5 * np.cos(3 * x)
    problem = d3.IVP([u], namespace={"u": u, "dx": lambda field: d3.Differentiate(field, coordinate["x"])})
    problem.add_equation("dt(u) - 0.1*dx(dx(u)) = -u*dx(u)")
    solver = problem.build_solver(d3.RK443)
    solver.evaluator.add_file_handler(str(tmp_path / "snapshots"), iter=4, max_writes=9).add_task(u)
    for _ in range(400):
        solver.step(0.005)
    assert len(list((tmp_path / "snapshots").glob("*.h5"))) > 10
    equation = discover(str(tmp_path / "snapshots/*.h5"), "dt(u)")
    assert equation.coefficients == pytest.approx({"dx(u^2)": -0.5, "dxx(u)": 0.1}, rel=0.02)


def test_pyqg_as_it_writes_itself():
    import pyqg

    model = pyqg.QGModel(nx=128, dt=1800, tmax=1800 * 160, beta=2e-11, U1=0.05, log_level=0, tavestart=0)
    spectrum = np.random.default_rng(0).normal(size=(2, *model.qh.shape)) * (model.wv < 6 * model.dk)
    model.qh = 1e-6 * 128**2 * (spectrum[0] + 1j * spectrum[1]) / 3 * (model.wv > 0)
    frames = [model.to_dataset().copy(deep=True) for _ in model.run_with_snapshots(0, 7200)]
    equation = discover(
        xr.concat(frames, "time", data_vars="minimal", compat="override", coords="minimal"), "dt(q)", level=1
    )
    found = {name.replace("flux", "advect"): value for name, value in equation.coefficients.items()}
    assert found == pytest.approx({"advect(q)": -1, "dx(q)": -0.05, "v": -model.Qy[0]}, rel=0.02)
    assert equation.data.fields["u"]["variable"] == "u"


def test_frames_that_each_have_a_file(tmp_path):
    data = drifting({"t": 0.05 * np.arange(12), "y": circle(24), "x": circle(24)}, [0.5, 1.0])
    for index in range(12):
        frame = data.isel(t=index)
        rows = (
            frame.q.to_dataframe()
            .reset_index()[["x", "y", "q"]]
            .assign(flag=1)
            .to_csv(index=False, header=False)
        )
        (tmp_path / f"run{index}.vec").write_text(
            f'TITLE="a" VARIABLES="X m", "Y m", "Q", "CHC" ZONE I=24, J=24\n{rows}'
        )
        save(
            frame.drop_vars("t").assign(
                when=((), 50 * index, {"standard_name": "time", "units": "milliseconds since 2020-01-01"})
            ),
            tmp_path / f"radar{index}.nc",
        )
    with pytest.raises(InputError, match="time_step"):
        open_fields(tmp_path / "*.vec")
    for equation in (
        discover(tmp_path / "*.vec", "dt(q)", time_step="50ms"),
        discover(tmp_path / "*.nc", "dt(q)"),
    ):
        assert equation.coefficients == pytest.approx({"dx(q)": -1, "dy(q)": -0.5}, rel=0.01)


# Files that the models themselves wrote


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("wrf_d01_allvars_cropped.nc", "Turned from the grid's axes"),
        ("wrf_cropped.nc", "Put together from base states"),
        ("eta.grb", "lambert"),
        ("Nordic_subset.nc", "to depths in metres"),
        ("roms/*", "2013-12-17T00:00 to 2013-12-17T03:00"),
        ("cm1out_000001.nc", "centres: u, v, w"),
        ("oceananigans-uvw.nc", "-0.875 to -0.125 m"),
        ("dedalus-snapshots_s1.h5", "Dedalus"),
        ("the-well-layout.hdf5", "periodic"),
        ("pyspeedy-1982-01-02.nc", "SPEEDY"),
        ("hybrid_height.nc", "hybrid height levels"),
        ("radar/*", "every 600 s"),
    ],
)
def test_real_files_open(command, samples, name, expected):
    result = command("inspect", str(samples / "native" / name))
    assert result.status == 0 and expected in result.out


def test_real_balances(samples):
    hydrostatic = discover(
        samples / "native/wrf_cropped.nc", "dp(Phi)", to_pressure=[500, 475, 450, 425, 400], level="all"
    )
    assert hydrostatic.coefficients == pytest.approx({"T/p": -287}, rel=0.015)
    ours, theirs = (evaluate(samples / "native/eta.grb", term, level=500) for term in ("zeta + f", "absv"))
    assert float(xr.corr(ours, theirs)) > 0.98


@pytest.mark.parametrize("name", ["wrf_cropped.nc", "eta.grb"])
def test_a_record_too_short_for_a_tendency_is_offered_a_balance(samples, command, name):
    suggested = command("inspect", samples / "native" / name).out.splitlines()[-1]
    assert command(*shlex.split(suggested)[1:], "--json", "balance.json").status == 0
    found = load_equation("balance.json")
    assert found.coefficients == pytest.approx({"T/p": -287}, rel=0.02)
    assert found.r2 > 0.99
