"""The geopotential Φ and the vertical motion ω, derived on model levels for data that lack them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.lazy import Cuts, lazy_variable, read_cuts
from atmosindy.cf.variables import GAS_CONSTANT, Reading
from atmosindy.grids.geometry import EARTH_RADIUS
from atmosindy.grids.pressure_interpolation import REFERENCE_PRESSURE, ModelColumns

# The integrals need whole columns. A column reaches the ground, or the top, if it comes within this share
# of the surface pressure of it.
LARGEST_GAP = 0.1
# R_vapour/R_dry − 1. Moist air is as light as dry air at the virtual temperature Tᵥ = T (1 + 0.608 q).
VIRTUAL_TEMPERATURE_FACTOR = 0.608
# The units in which the specific humidity q is a plain mass fraction.
_MASS_FRACTION_UNITS = ("1", "kg kg-1", "kg kg**-1", "kg/kg")


@dataclass(frozen=True)
class _Atmosphere:
    """The fields of a dataset on model levels, by their standard names."""

    columns: ModelColumns
    dataset: xr.Dataset
    readings: dict[str, Reading]

    def read(self, name: str, cuts: Cuts) -> np.ndarray:
        """Read whole columns of the field `name` at `cuts`, in its standard unit."""
        reading = self.readings[name]
        stored = self.columns.read(self.dataset[reading.variable].variable, cuts)
        return reading.factor * stored + reading.offset


def derive_missing_fields(
    columns: ModelColumns,
    dataset: xr.Dataset,
    readings: dict[str, Reading],
    dimensions: dict[str, xr.DataArray],
    main: xr.Variable,
) -> dict[str, xr.Variable]:
    """Derive Φ from hydrostatic balance and ω from continuity, if they are absent and can be had.

    Args:
        columns: The model levels.
        dataset: The data.
        readings: The recognised fields, by their standard names.
        dimensions: Each dimension's coordinate, by its kind.
        main: A field on the model levels, whose shape and chunks the results take.

    Returns:
        "Phi", "omega", both or neither, as variables that are computed only where they are read.
    """
    atmosphere = _Atmosphere(columns, dataset, readings)
    usable = {name for name, reading in readings.items() if reading.standard and not reading.problem}
    sigma = columns.reference_pressures / REFERENCE_PRESSURE
    reaches_ground = sigma.max() > 1 - LARGEST_GAP
    reaches_top = sigma.min() < LARGEST_GAP

    derived = {}
    if "Phi" not in readings and reaches_ground and {"T", "Phis"} <= usable:
        attributes = {
            "units": "m2 s-2",
            "standard_name": "geopotential",
            marks.DERIVED.key: "hydrostatic balance",
        }
        compute = partial(_geopotential, atmosphere)
        derived["Phi"] = lazy_variable(main.sizes, float, compute, attributes, main)

    has_winds_on_the_sphere = {"u", "v"} <= usable and "longitude" in dimensions
    if "omega" not in readings and reaches_ground and reaches_top and has_winds_on_the_sphere:
        attributes = {"units": "Pa s-1", marks.DERIVED.key: "continuity"}
        compute = partial(_vertical_motion, atmosphere, dimensions)
        derived["omega"] = lazy_variable(main.sizes, float, compute, attributes, main)
    return derived


def _geopotential(atmosphere: _Atmosphere, cuts: Cuts) -> np.ndarray:
    """Φ = Φₛ + ∫ R Tᵥ d ln p, from each level to the ground, by the trapezoidal rule."""
    pressure, ground = atmosphere.columns.pressures(cuts)
    temperature = atmosphere.read("T", cuts).astype(float)
    humidity = atmosphere.readings.get("q")
    if humidity is not None and humidity.unit in _MASS_FRACTION_UNITS:
        temperature = temperature * (1 + VIRTUAL_TEMPERATURE_FACTOR * atmosphere.read("q", cuts))

    # A layer lies below each level. The lowest, which ends at the ground, has that level's temperature.
    temperature_below = np.concatenate([temperature[1:], temperature[-1:]])
    layer_temperature = (temperature + temperature_below) / 2
    layer_depth = np.diff(np.log(np.concatenate([pressure, ground])), axis=0)
    integral = np.cumsum((layer_temperature * layer_depth)[::-1], 0)[::-1]
    geopotential = atmosphere.read("Phis", cuts) + GAS_CONSTANT * integral
    return atmosphere.columns.as_stored(geopotential, cuts)


def _vertical_motion(atmosphere: _Atmosphere, dimensions: dict[str, xr.DataArray], cuts: Cuts) -> np.ndarray:
    """ω = v·∇p − ∫ ∇·(v dp), from the top down to each level."""
    columns = atmosphere.columns
    longitude = dimensions["longitude"]
    latitude = dimensions["latitude"]
    radius = float(atmosphere.dataset.attrs.get("sphere_radius", EARTH_RADIUS))

    # The horizontal derivatives take whole frames, whatever part of them is asked for.
    horizontal = (longitude.dims[0], latitude.dims[0])
    frames = cuts | dict.fromkeys(horizontal, slice(None))
    order = list(columns.whole(frames))
    cos_latitude = np.cos(np.radians(read_cuts(latitude.variable, columns.whole(frames)).astype(float)))

    def slope(values: np.ndarray, along: xr.DataArray) -> np.ndarray:
        """The derivative with respect to an angle, over the radius."""
        axis = order.index(along.dims[0])
        matrix = _differentiation_matrix(along.values, may_wrap=along is longitude)
        return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis) / radius

    pressure, ground = columns.pressures(frames)
    u = atmosphere.read("u", frames)
    v = atmosphere.read("v", frames)

    # Each level lies in a layer. The interfaces are at p = 0, midway between levels, and at the ground.
    interfaces = np.concatenate([0 * ground, (pressure[1:] + pressure[:-1]) / 2, ground])
    thickness = np.diff(interfaces, axis=0)
    outflow = (slope(u * thickness, longitude) + slope(v * thickness * cos_latitude, latitude)) / cos_latitude
    advection = u * slope(pressure, longitude) / cos_latitude + v * slope(pressure, latitude)
    # Only the upper half of a level's layer lies above it.
    omega = advection - np.cumsum(outflow, 0) + outflow / 2

    asked_for = tuple(cuts[name] if name in horizontal else slice(None) for name in order)
    return columns.as_stored(omega[asked_for], cuts)


def _differentiation_matrix(degrees: np.ndarray, may_wrap: bool) -> np.ndarray:
    """The matrix that takes values at these angles to the slope, per radian, of their cubic spline."""
    from scipy.interpolate import CubicSpline

    angles = np.unwrap(np.radians(degrees.astype(float)))
    count = len(angles)
    samples = np.argsort(angles)
    knots = angles[samples]
    ends = "not-a-knot"
    if may_wrap and np.isclose(np.ptp(angles) * count / (count - 1), 2 * np.pi):
        # A periodic spline takes its first sample again, one turn later.
        samples = np.append(samples, samples[0])
        knots = np.append(knots, knots[0] + 2 * np.pi)
        ends = "periodic"
    spline = CubicSpline(knots, np.eye(count)[samples], bc_type=ends)
    return spline(angles, 1)
