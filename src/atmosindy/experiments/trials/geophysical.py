"""Geophysical systems for the trials: in SI, with offsets, and solved by finite differences."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

HOUR = 3600.0
DAY = 24 * HOUR
YEAR = 365 * DAY
CORIOLIS = 1e-4

Random = np.random.Generator


@dataclass(frozen=True)
class GeophysicalSystem:
    """An equation of a system, and how to make data that obey it.

    Attributes:
        lhs: The left-hand side.
        truth: The coefficient of each term.
        simulate: Makes the data from a source of random numbers.
        offered: The true terms that the default library lacks, and that the trials add to it.
        outside_dictionary: Those of them that the wide dictionary lacks too.
        inexpressible: Physics that the data obey besides `truth`, and that no term can express.
    """

    lhs: str
    truth: Mapping[str, float]
    simulate: Callable[[Random], xr.Dataset]
    offered: Sequence[str] = ()
    outside_dictionary: Sequence[str] = ()
    inexpressible: str = ""


def _integrate(
    rates: Callable[..., Sequence[np.ndarray]],
    start: Mapping[str, np.ndarray | float],
    axes: Mapping[str, np.ndarray],
) -> xr.Dataset:
    """Integrate d(fields)/dt = rates(t, *fields) from a `start`, and keep the frames of the first axis."""
    from scipy.integrate import solve_ivp

    times, *space = axes.values()
    shape = (len(start), *map(len, space))
    initial = np.array([np.broadcast_to(values, shape[1:]) for values in start.values()], float)
    solution = solve_ivp(
        lambda time, state: np.ravel(rates(time, *state.reshape(shape))),
        (times[0], times[-1]),
        initial.ravel(),
        t_eval=times,
        rtol=1e-8,
        atol=1e-10 * np.abs(initial).max(),
        max_step=times[1],
    )
    fields = np.moveaxis(solution.y.reshape(*shape, -1), -1, 1)
    coordinates = {
        name: (name, values, {"units": "s" if name == "t" else "m"}) for name, values in axes.items()
    }
    return xr.Dataset(
        {name: (list(axes), values) for name, values in zip(start, fields, strict=True)}, coordinates
    )


def _weather(random: Random, shortest: float) -> Callable[..., np.ndarray]:
    """A smooth random function of time with variance 1, whose periods run up from the `shortest`."""
    frequencies = 2 * np.pi / (shortest * 20 ** random.random(12))
    phases = random.uniform(0, 2 * np.pi, 12)
    return lambda time: np.cos(np.multiply.outer(time, frequencies) + phases).sum(axis=-1) / np.sqrt(6)


def _pattern(random: Random, *sizes: int, modes: int = 4) -> np.ndarray:
    """A smooth periodic field between −1 and 1."""
    angles = np.meshgrid(*(2 * np.pi * np.arange(size) / size for size in sizes), indexing="ij")
    waves = [np.tensordot(random.integers(-modes, modes + 1, len(sizes)), angles, 1) for _ in range(16)]
    values = np.sum([np.cos(wave + random.uniform(0, 2 * np.pi)) for wave in waves], axis=0)
    return np.asarray((values - values.mean()) / np.abs(values - values.mean()).max())


def _slope(values: np.ndarray, step: float, axis: int = -1) -> np.ndarray:
    return (np.roll(values, -1, axis) - np.roll(values, 1, axis)) / (2 * step)


def _curvature(values: np.ndarray, step: float, axis: int = -1) -> np.ndarray:
    return (np.roll(values, -1, axis) - 2 * values + np.roll(values, 1, axis)) / step**2


def _diffusion(
    values: np.ndarray, diffusivity: np.ndarray | float, step: float, inflow: float = 0
) -> np.ndarray:
    """∂(K ∂q) between walls, through the last of which there is an `inflow`."""
    return np.diff(np.concatenate([[0], diffusivity * np.diff(values) / step, [inflow]])) / step


def _slab_ocean(random: Random) -> xr.Dataset:
    weather = _weather(random, 20 * DAY)

    def heating(time: np.ndarray) -> np.ndarray:
        return 80 * np.sin(2 * np.pi * time / YEAR) + 40 * weather(time)

    times = DAY * np.arange(1800)
    data = _integrate(lambda t, T: [heating(t) / 1e8 - 2e-7 * (T - 290)], {"T": 291}, {"t": times})
    return data.assign(Q=("t", heating(times)))


def _ekman_layer(random: Random) -> xr.Dataset:
    stress_x, stress_y = _weather(random, 12 * HOUR), _weather(random, 12 * HOUR)

    def rates(t: float, u: np.ndarray, v: np.ndarray) -> list[np.ndarray]:
        return [
            CORIOLIS * v + _diffusion(u, 0.02, 1, 1e-4 * stress_x(t)) - 2e-5 * u,
            -CORIOLIS * u + _diffusion(v, 0.02, 1, 1e-4 * stress_y(t)) - 2e-5 * v,
        ]

    return _integrate(rates, {"u": 0.05, "v": 0}, {"t": 1200.0 * np.arange(300), "z": np.arange(-60.0, 0)})


def _soil(random: Random) -> xr.Dataset:
    weather = _weather(random, 12 * HOUR)
    axes = {"t": 1800.0 * np.arange(400), "z": 0.01 * np.arange(-60, 0)}
    return _integrate(lambda t, T: [_diffusion(T, 5e-7, 0.01, 3e-5 * weather(t))], {"T": 283}, axes)


def _sea_surface(random: Random) -> xr.Dataset:
    step = 4e3

    def rates(_: float, T: np.ndarray) -> list[np.ndarray]:
        return [
            -0.1 * _slope(T, step)
            + 0.06 * _slope(T, step, 0)
            + 250 * (_curvature(T, step) + _curvature(T, step, 0))
        ]

    axes = {"t": 6 * HOUR * np.arange(40), "y": step * np.arange(64), "x": step * np.arange(64)}
    return _integrate(rates, {"T": 295 + 2 * _pattern(random, 64, 64, modes=3)}, axes)


def _equatorial_waves(random: Random) -> xr.Dataset:
    y, x = 3e4 * np.arange(-24, 24), 1e5 * np.arange(64)
    beta_y = 2.3e-11 * y[:, None]

    def rates(_: float, u: np.ndarray, v: np.ndarray, h: np.ndarray) -> list[np.ndarray]:
        return [
            beta_y * v - 0.03 * _slope(h, 1e5) - 1e-6 * u,
            -beta_y * u - 0.03 * _slope(h, 3e4, 0) - 1e-6 * v,
            -150 * (_slope(u, 1e5) + _slope(v, 3e4, 0)),
        ]

    trapped = np.exp(-((y[:, None] / 3e5) ** 2))
    start = {
        name: scale * trapped * _pattern(random, 48, 64, modes=2)
        for name, scale in (("u", 0.3), ("v", 0.2), ("h", 20))
    }
    start["h"] += 150
    return _integrate(rates, start, {"t": 8 * HOUR * np.arange(60), "y": y, "x": x})


def _moist_layer(random: Random) -> xr.Dataset:
    step = 1e4
    saturation = 0.012 + 0.003 * _pattern(random, 256, modes=3)

    def rates(_: float, q: np.ndarray) -> list[np.ndarray]:
        return [
            -8 * _slope(q, step) + 1e5 * _curvature(q, step) + 3e-8 - 1e-4 * np.maximum(q - saturation, 0)
        ]

    axes = {"t": 1500.0 * np.arange(160), "x": step * np.arange(256)}
    data = _integrate(rates, {"q": 0.008 + 0.004 * _pattern(random, 256, modes=6)}, axes)
    return data.assign(qs=("x", saturation))


def _budyko(random: Random) -> xr.Dataset:
    y = (np.arange(80) + 0.5) / 40 - 1  # the sine of latitude
    faces = (y[1:] + y[:-1]) / 2
    weather = _weather(random, 90 * DAY)

    def sunlight(time: np.ndarray) -> np.ndarray:
        season = np.multiply.outer(np.sin(2 * np.pi * time / YEAR), y)
        return 240 * (1.24 - 0.72 * y**2 + 0.8 * season) + 15 * np.multiply.outer(
            weather(time), np.cos(7 * y)
        )

    def rates(t: np.ndarray, T: np.ndarray) -> list[np.ndarray]:
        return [(sunlight(t) + 336 - 2 * T + _diffusion(T, 0.6 * (1 - faces**2), 1 / 40)) / 4e7]

    times = 4 * DAY * np.arange(300)
    data = _integrate(rates, {"T": 300 - 40 * y**2}, {"t": times, "y": y})
    return data.assign(S=(("t", "y"), sunlight(times))).assign_coords(y=y)


def _drifting_ice(random: Random) -> xr.Dataset:
    wind = _weather(random, 16 * HOUR)

    def rates(t: float, u: np.ndarray, v: np.ndarray) -> list[np.ndarray]:
        drag = 4e-4 * np.hypot(u, v)
        return [CORIOLIS * v - drag * u + 2e-5 * wind(t), -CORIOLIS * u - drag * v]

    times = 900.0 * np.arange(2000)
    return _integrate(rates, {"u": 0.1, "v": 0}, {"t": times}).assign(stress=("t", 0.1 * wind(times)))


def _recharge_oscillator(random: Random) -> xr.Dataset:
    bursts = _weather(random, 0.5 * YEAR)

    def rates(t: float, T: np.ndarray, h: np.ndarray) -> list[np.ndarray]:
        return [
            -3e-8 * (T - 299) + 8e-9 * h + 1e-8 * bursts(t),
            -4e-7 * (T - 299) - 5e-9 * h + 5e-7 * bursts(t + 9 * YEAR),
        ]

    return _integrate(rates, {"T": 300, "h": 0}, {"t": 10 * DAY * np.arange(2000)})


def _flood_wave(random: Random) -> xr.Dataset:
    step = 250.0
    axes = {"t": 300.0 * np.arange(160), "x": step * np.arange(256)}
    start = {"h": 2 + _pattern(random, 256)}
    return _integrate(lambda _, h: [-0.3 * _slope(h**2, step) + 600 * _curvature(h, step)], start, axes)


def _lorenz_84(random: Random) -> xr.Dataset:
    def rates(_: float, X: np.ndarray, Y: np.ndarray, Z: np.ndarray) -> list[np.ndarray]:
        per_unit_time = (-(Y**2) - Z**2 - X / 4 + 2, X * Y - 4 * X * Z - Y + 1, 4 * X * Y + X * Z - Z)
        return [2e-6 * rate for rate in per_unit_time]

    return _integrate(
        rates, dict(zip("XYZ", random.normal(size=3), strict=True)), {"t": 3 * HOUR * np.arange(2500)}
    )


def _plankton(random: Random) -> xr.Dataset:
    upwelling = _weather(random, 15 * DAY)

    def rates(t: float, P: np.ndarray, N: np.ndarray) -> list[np.ndarray]:
        uptake = 1e-5 * P * N / (1 + N)
        return [uptake - 4e-6 * P, 3e-6 * np.exp(0.8 * upwelling(t)) - uptake]

    return _integrate(rates, {"P": 0.2, "N": 4}, {"t": 6 * HOUR * np.arange(1500)})


def _radiating_ground(random: Random) -> xr.Dataset:
    clouds = _weather(random, 10 * HOUR)

    def absorbed(time: np.ndarray) -> np.ndarray:
        return 380 + 200 * np.sin(2 * np.pi * time / DAY) + 60 * clouds(time)

    times = 900.0 * np.arange(2000)
    data = _integrate(lambda t, T: [(absorbed(t) - 5.67e-8 * T**4) / 1e5], {"T": 280}, {"t": times})
    return data.assign(R=("t", absorbed(times)))


def _plume(random: Random) -> xr.Dataset:
    step = 2e3
    emissions = 2e-5 * (1 + _pattern(random, 200, modes=6))
    axes = {"t": 400.0 * np.arange(160), "x": step * np.arange(200)}
    start = {"c": 420 + 15 * _pattern(random, 200, modes=6)}
    return _integrate(
        lambda _, c: [-4 * _slope(c, step) + 8e3 * _curvature(c, step) + emissions], start, axes
    )


_QUADRATIC_DRAG = "sqrt(u^2 + v^2)*u"
_UPTAKE = "P*N/(1 + N)"
SYSTEMS = {
    "slab_ocean": GeophysicalSystem("dt(T)", {"Q": 1e-8, "T": -2e-7, "1": 5.8e-5}, _slab_ocean),
    "ekman_layer": GeophysicalSystem("dt(u)", {"v": CORIOLIS, "dzz(u)": 0.02, "u": -2e-5}, _ekman_layer),
    "soil": GeophysicalSystem("dt(T)", {"dzz(T)": 5e-7}, _soil),
    "sea_surface": GeophysicalSystem(
        "dt(T)", {"dx(T)": -0.1, "dy(T)": 0.06, "dxx(T)": 250, "dyy(T)": 250}, _sea_surface
    ),
    "equatorial_waves": GeophysicalSystem(
        "dt(u)", {"y*v": 2.3e-11, "dx(h)": -0.03, "u": -1e-6}, _equatorial_waves, offered=["y*v"]
    ),
    "moist_layer": GeophysicalSystem(
        "dt(q)",
        {"dx(q)": -8, "dxx(q)": 1e5, "1": 3e-8, "max(q - qs, 0)": -1e-4},
        _moist_layer,
        offered=["max(q - qs, 0)"],
    ),
    "budyko": GeophysicalSystem(
        "dt(T)",
        {"S": 2.5e-8, "1": 8.4e-6, "T": -5e-8, "dy((1 - y^2)*dy(T))": 1.5e-8},
        _budyko,
        offered=["dy((1 - y^2)*dy(T))"],
    ),
    "drifting_ice": GeophysicalSystem(
        "dt(u)",
        {"v": CORIOLIS, "stress": 2e-4, _QUADRATIC_DRAG: -4e-4},
        _drifting_ice,
        offered=[_QUADRATIC_DRAG],
    ),
    "recharge_oscillator": GeophysicalSystem(
        "dt(T)",
        {"T": -3e-8, "1": 8.97e-6, "h": 8e-9},
        _recharge_oscillator,
        inexpressible="wind bursts that are not recorded",
    ),
    "flood_wave": GeophysicalSystem("dt(h)", {"dx(h^2)": -0.3, "dxx(h)": 600}, _flood_wave),
    "lorenz_84": GeophysicalSystem("dt(X)", {"Y^2": -2e-6, "Z^2": -2e-6, "X": -5e-7, "1": 4e-6}, _lorenz_84),
    "plankton": GeophysicalSystem(
        "dt(P)", {_UPTAKE: 1e-5, "P": -4e-6}, _plankton, offered=[_UPTAKE], outside_dictionary=[_UPTAKE]
    ),
    "radiating_ground": GeophysicalSystem(
        "dt(T)", {"R": 1e-5, "T^4": -5.67e-13}, _radiating_ground, offered=["T^4"]
    ),
    "plume": GeophysicalSystem(
        "dt(c)", {"dx(c)": -4, "dxx(c)": 8e3, "1": 2e-5}, _plume, inexpressible="emissions that vary in space"
    ),
}
