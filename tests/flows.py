"""Fields that obey known equations exactly."""

from pathlib import Path

import numpy as np
import xarray as xr

from atmosindy.grids.geometry import EARTH_RADIUS, EARTH_ROTATION

ROOT = Path(__file__).parent.parent
MOMENTUM = {"advect(u)": -1, "f*v": 1, "dx(Phi)": -1, "omega*dp(u)": -1}
BURGERS = {"dx(u^2)": -0.5, "dxx(u)": 0.1}


def on_axes(axes, **functions):
    grids = np.meshgrid(*axes.values(), indexing="ij")
    return xr.Dataset({name: (list(axes), f(*grids) + 0 * grids[0]) for name, f in functions.items()}, axes)


def random_waves(seed, count=8):
    """A smooth function of (hours, latitude, longitude) that also takes complex arguments."""
    rng = np.random.default_rng(seed)
    modes = list(
        zip(
            rng.uniform(-0.1, 0.1, count),
            rng.uniform(-5, 5, count),
            rng.integers(1, 6, count),
            rng.uniform(0, 7, count),
            strict=True,
        )
    )
    return lambda t, lat, lon: (
        np.cos(lat) ** 2 * sum(np.cos(a * t + b * lat + m * lon + c) for a, b, m, c in modes) / count**0.5
    )


def atmosphere(seed=0, hours=14, step=5.0, levels=(200.0, 250.0, 300.0)):
    """Random u, v, Φ and T, with the ω that makes the zonal momentum equation hold exactly."""
    axes = {
        "time": np.arange(hours, dtype=float),
        "level": np.array(levels),
        "latitude": np.arange(-90, 90.1, step),
        "longitude": np.arange(0, 360, step),
    }
    t, p, lat, lon = np.meshgrid(*axes.values(), indexing="ij", sparse=True)
    lat, lon, tiny = np.radians(lat), np.radians(lon), 1e-30
    eddies, north, height, warmth = (random_waves([seed, index]) for index in range(4))
    shear = -2e-3  # m/s per Pa

    def slopes(field):  # Complex steps give derivatives that are exact to rounding.
        shifted = ((t + 1j * tiny, lat, lon), (t, lat + 1j * tiny, lon), (t, lat, lon + 1j * tiny))
        in_time, in_y, in_x = (field(*at).imag / tiny for at in shifted)
        return in_time / 3600, in_y / EARTH_RADIUS, in_x / (EARTH_RADIUS * np.cos(lat))

    u = 20 + 30 * eddies(t, lat, lon) + shear * 100 * (p - 250)
    v = 15 * north(t, lat, lon) + 0 * p
    u_t, u_y, u_x = (30 * slope for slope in slopes(eddies))
    advection = u * u_x + v * u_y - u * v * np.tan(lat) / EARTH_RADIUS
    omega = (2 * EARTH_ROTATION * np.sin(lat) * v - u_t - advection - 1500 * slopes(height)[2]) / shear
    fields = {
        "u": (u, "m s-1"),
        "v": (v, "m s-1"),
        "omega": (omega, "Pa s-1"),
        "Phi": (1e5 + 1500 * height(t, lat, lon) + 0 * p, "m2 s-2"),
        "T": (220 + 5 * warmth(t, lat, lon) + 0.1 * (p - 250), "K"),
    }
    axes["time"] = np.datetime64("2020-01-01", "ns") + np.arange(hours).astype("timedelta64[h]")
    dataset = xr.Dataset({k: (list(axes), values, {"units": u}) for k, (values, u) in fields.items()}, axes)
    for name, unit in (("level", "hPa"), ("latitude", "degrees_north"), ("longitude", "degrees_east")):
        dataset[name].attrs["units"] = unit
    return dataset


def drifting(axes, velocity, diffusivity=0.0, seed=0):
    """Random waves q, of period 2π in space, with q_t = −velocity·∇q + diffusivity ∇²q."""
    rng = np.random.default_rng(seed)

    def q(t, *space):
        total = 0
        for _ in range(12):
            k = rng.integers(-3, 4, len(space))
            phase = sum(a * (x - c * t) for a, x, c in zip(k, space, velocity, strict=True))
            total = total + np.exp(-diffusivity * (k @ k) * t) * np.cos(phase + rng.uniform(0, 7))
        return total

    return on_axes(axes, q=q)


def circle(size):
    return 2 * np.pi * np.arange(size) / size


def uneven(start, stop, size, seed=0):
    steps = np.random.default_rng(seed).uniform(0.6, 1.4, size - 1)
    return start + (stop - start) * np.concatenate([[0], np.cumsum(steps)]) / steps.sum()


def save(dataset, path, **options):
    """Through the store, because naming an engine would import Dedalus."""
    encoding = options.pop("encoding", None)
    with xr.backends.NetCDF4DataStore.open(path, mode="w", **options) as store:
        dataset.dump_to_store(store, encoding=encoding)
    return path


def without_metric_terms(u, v):
    """∂u/∂x + ∂v/∂y and ∂v/∂x − ∂u/∂y by second-order differences, as WeatherBench 2 stores them."""
    metres_per_degree = EARTH_RADIUS * np.pi / 180
    cos = np.cos(np.radians(u.latitude)).where(abs(u.latitude) < 90)

    def dx(field):
        return field.differentiate("longitude") / (metres_per_degree * cos)

    def dy(field):
        return field.differentiate("latitude") / metres_per_degree

    return [one.astype("f4").drop_attrs(deep=False) for one in (dx(u) + dy(v), dx(v) - dy(u))]
