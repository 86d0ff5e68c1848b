"""The columns of G against FFT convolution and exact integrals."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from atmosindy import weak_form
from atmosindy.discovery.widths.first_guess import choose_layouts
from atmosindy.io.loading import load
from atmosindy.settings.fit import Region, WindowSizes
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak import tiles
from atmosindy.weak.assembly import assemble
from atmosindy.weak.bump import bump, paper_degree
from atmosindy.weak.form import ColumnSet, WeakForm
from atmosindy.weak.layers import choose_layers
from tests.fft_reference import fft_column
from tests.flows import circle, on_axes, uneven


def relative(ours, theirs):
    return np.abs(ours - theirs).max() / np.abs(theirs).max()


@pytest.mark.parametrize("space", ["x", "yx", "zyx"])
def test_columns_match_fft_convolution(space):
    names, rng = ["t", *space], np.random.default_rng(len(space))
    shape, steps = [27, 30, 25, 28][: len(names)], [0.3, 0.11, 0.7, 0.05][: len(names)]
    radii, strides = [8, 10, 9, 11][: len(names)], [2, 3, 1, 2][: len(names)]
    a, b = rng.standard_normal((2, *shape))
    axes = {name: step * np.arange(size) for name, step, size in zip(names, steps, shape, strict=True)}
    fields = xr.Dataset({"a": (names, a), "b": (names, b)}, axes)
    terms = {"dt(a)": (a, "t"), "a*b": (a * b, ""), "dxxx(a^2*b)": (a * a * b, "xxx")}
    terms |= {f"d{space}(b^2)": (b * b, space), f"dt{space[0] * 2}(b)": (b, "t" + space[0] * 2)}
    columns = weak_form(
        fields,
        list(terms),
        support=dict(zip(names, radii, strict=True)),
        stride=dict(zip(names, strides, strict=True)),
        degree=20,
    )
    for column, (values, directions) in zip(columns.values, terms.values(), strict=True):
        orders = [directions.count(name) for name in names]
        assert relative(column, fft_column(values, orders, radii, [20] * 4, strides, steps)) < 1e-10


@pytest.mark.parametrize("radius", [5, 9, 20, 38])
def test_degree_is_the_lowest_that_makes_the_bump_vanish_beside_its_edge(radius):
    beside_edge, degree = 1 - (1 - 1 / radius) ** 2, paper_degree(radius, 2)
    assert beside_edge**degree <= 1e-10 < beside_edge ** (degree - 1)


@given(degree=st.integers(5, 60), order=st.integers(0, 4))
def test_bump_has_unit_area_and_consistent_derivatives(degree, order):
    s, weights = np.polynomial.legendre.leggauss(80)
    moment = weights @ (bump(s, degree, order) * s**order)
    assert moment == pytest.approx((-1) ** order * np.prod(np.arange(1, order + 1)), rel=1e-8)


@given(seed=st.integers(0, 1000), radius=st.integers(4, 10), degree=st.integers(4, 12))
def test_polynomials_are_exact_on_uneven_axes(seed, radius, degree):
    axes = {"t": uneven(0, 1, 23, seed), "x": uneven(-1, 2, 25, seed + 1)}
    fields = on_axes(axes, q=lambda t, x: t**2 * x**3, q_txx=lambda t, x: 12 * t * x)
    ours, exact, ones = weak_form(fields, ["dtxx(q)", "q_txx", "1"], support=radius, degree=degree, stride=2)
    assert relative(ours.values, exact.values) < 1e-6
    assert np.allclose(ones, 1, atol=1e-8)


def test_error_on_an_uneven_axis_falls_at_high_order():
    errors = []
    for size in (41, 81):
        s = np.linspace(0, 1, size)
        axes = {"t": np.arange(5.0), "x": 6 * s + 0.6 * np.sin(5 * s)}
        fields = on_axes(axes, q=lambda t, x: np.sin(3 * x), slope=lambda t, x: 3 * np.cos(3 * x))
        ours, exact = weak_form(fields, ["dx(q)", "slope"], support={"t": 0, "x": size // 5}, degree=4).values
        errors.append(relative(ours, exact))
    assert np.log2(errors[0] / errors[1]) > 6


def test_periodic_windows_wrap():
    values = np.random.default_rng(0).standard_normal((9, 40))
    fields = xr.Dataset({"q": (("t", "x"), values)}, {"t": np.arange(9.0), "x": circle(40)})
    options = {"support": {"t": 3, "x": 6}, "stride": 1, "periodic": ["x"]}
    columns = weak_form(fields, ["dx(q^2)"], **options).values
    rolled = weak_form(fields.roll(x=17), ["dx(q^2)"], **options).values
    assert columns.shape[-1] == 40
    assert relative(rolled, np.roll(columns, 17, -1)) < 1e-12
    assert np.abs(columns.sum(axis=-1)).max() < 1e-10  # A derivative integrates to zero round a circle.


def on_sphere(latitudes, **functions):
    axes = {"time": np.arange(5.0), "lat": latitudes, "lon": np.arange(0, 360, 3.0)}
    fields = on_axes(axes, **{k: _in_radians(f) for k, f in functions.items()})
    fields.time.attrs["units"] = "1"
    return fields.assign_attrs(sphere_radius=2.0, rotation_rate=0.5)


def _in_radians(function):
    return lambda t, lat, lon: function(np.radians(lat), np.radians(lon))


GAUSS_LATITUDES = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(64)[0]))
SPHERE_WINDOWS = {"support": {"time": 0, "lat": 9, "lon": 9}, "stride": 3, "max_latitude": 75}


@pytest.mark.parametrize("latitudes", [np.arange(-90, 91, 3.0), GAUSS_LATITUDES, uneven(-88, 88, 70)])
def test_a_spherical_harmonic_is_an_eigenfunction_of_the_laplacian(latitudes):
    fields = on_sphere(latitudes, q=lambda lat, lon: np.cos(lat) ** 2 * np.sin(lat) * np.cos(2 * lon))
    laplacian, q = weak_form(fields, ["lap(q)", "q"], **SPHERE_WINDOWS).values
    assert relative(laplacian, -3 * 4 / 2.0**2 * q) < 1e-5


def test_tilted_solid_rotation_has_no_divergence_and_its_known_vorticity_and_acceleration():
    tilt = 0.7

    def axial(lat, lon):
        return np.sin(lat) * np.cos(tilt) - np.cos(lon) * np.cos(lat) * np.sin(tilt)

    fields = on_sphere(
        GAUSS_LATITUDES,
        u=lambda lat, lon: np.cos(lat) * np.cos(tilt) + np.cos(lon) * np.sin(lat) * np.sin(tilt),
        v=lambda lat, lon: -np.sin(lon) * np.sin(tilt),
        s=axial,
    )
    terms = ["flux(1)", "zeta", "s", "advect(u)", "dx(s^2)", "advect(v)", "dy(s^2)", "f*v", "sin(lat)*v"]
    div, zeta, s, east, slope_x, north, slope_y, fv, sin_v = weak_form(fields, terms, **SPHERE_WINDOWS).values
    assert np.abs(div).max() < 1e-6
    assert relative(zeta, s) < 1e-5  # 2 × speed / radius
    assert relative(east, slope_x / 2) < 1e-5  # Centripetal acceleration is a gradient.
    assert relative(north, slope_y / 2) < 1e-5
    assert relative(fv, sin_v) < 1e-12


def test_tiles_and_threads_do_not_change_the_columns(atmosphere, monkeypatch):
    terms = ["dt(zeta)", "advect(pv)", "omega*dp(u)"]
    options = {"level": 250, "support": 4, "stride": 2}
    whole = weak_form(atmosphere, terms, threads=1, **options).values
    monkeypatch.setattr(tiles, "TILE_BYTES", 2 * 2**20)
    monkeypatch.setattr("atmosindy.weak.fast.columns.FINISHED_POINTS", 100)
    for ours, theirs in zip(weak_form(atmosphere, terms, threads=2, **options).values, whole, strict=True):
        assert relative(ours, theirs) < 1e-11


def test_terms_that_read_no_field_are_integrated(burgers):
    one, position = (weak_form(burgers, [term], support=12)[0] for term in ("1", "x"))
    np.testing.assert_allclose(one, 1, rtol=1e-6)
    np.testing.assert_allclose(position, position.x.broadcast_like(position), atol=1e-5)


def test_exactly_the_windows_that_touch_a_hole_are_missing(burgers):
    holed = burgers.copy(deep=True)
    holed.u[100, 50] = np.nan
    column = weak_form(holed, ["dx(u^2)"], support={"time": 5, "x": 8}, stride=1)[0]
    assert int(column.isnull().sum()) == 11 * 17
    assert column.isnull().sel(time=burgers.time[105], x=burgers.x[42])


def test_strata_add_up_to_the_whole_and_any_column_can_be_the_left_hand_side(burgers):
    trajectory = load(burgers.rename(x="y"), Region()).trajectories[0]
    expressions = list(map(Vocabulary(trajectory).expand, ["dyy(u)", "dt(u)", "dy(u^2)"]))
    (layout,) = choose_layouts([trajectory], expressions[1], expressions, WindowSizes(20, stride=9))
    form = WeakForm(trajectory, layout, [ColumnSet(expressions, choose_layers(trajectory.grid, expressions))])
    (whole,), (split,) = assemble([form]), assemble([form], vary="latitude")
    assert len({group.stratum for group in split.factors}) == len(layout[1].centres) > 1
    assert np.allclose(*(sum(r.T @ r for r in one.factors.values()) for one in (whole, split)))
    rows = np.vstack(list(split.of_columns([1, 2, 0]).factors.values()))
    assert np.allclose(np.linalg.lstsq(rows[:, :2], rows[:, 2])[0], [10, 5])
