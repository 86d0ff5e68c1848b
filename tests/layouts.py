"""One exact flow on the sphere, written as each model writes it.

A tracer is carried by a rotation about a tilted axis, so that ∂ₜq = −u·∇q holds exactly.
"""

import numpy as np
import pyproj
import xarray as xr

RADIUS = 6.37e6
HOURS = np.arange(14)
TIMES = np.datetime64("2020-01-01", "ns") + HOURS.astype("timedelta64[h]")
SPIN = 4e-6 * np.array([0.5, 0.3, 0.8])  # radians per second
_RANDOM = np.random.default_rng(0)
_WAVES = _RANDOM.normal(0, 6, (10, 3))
_PHASES = _RANDOM.uniform(0, 7, 10)


def _in_space(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def tracer(lon, lat):
    from scipy.spatial.transform import Rotation

    places = _in_space(lon, lat)
    earlier = (places @ Rotation.from_rotvec(SPIN * 3600 * hour).as_matrix() for hour in HOURS)
    return np.array([np.cos(origin @ _WAVES.T + _PHASES).sum(axis=-1) for origin in earlier])


def wind_towards(lon, lat, lon_ahead, lat_ahead):
    """The wind's component in the direction of a point just ahead, at every time."""
    direction = _in_space(lon_ahead, lat_ahead) - _in_space(lon, lat)
    direction /= np.linalg.norm(direction, axis=-1, keepdims=True)
    component = RADIUS * (np.cross(SPIN, _in_space(lon, lat)) * direction).sum(axis=-1)
    return np.broadcast_to(component, (len(HOURS), *component.shape))


class Map:
    """A grid on a projection. Positions count cells from its first point."""

    def __init__(self, projection, step=6e4, shape=(56, 64), centre=(0, 0)):
        self.crs = pyproj.CRS(f"{projection} +R={RADIUS}")
        self.step, self.shape = step, shape
        self.y, self.x = (at + step * (np.arange(n) - n / 2) for n, at in zip(shape, centre, strict=True))
        planet = self.crs.source_crs if self.crs.is_geographic else self.crs.geodetic_crs
        self.inverse = pyproj.Transformer.from_crs(self.crs, planet, always_xy=True).transform

    def places(self, rows=None, columns=None):
        rows = np.arange(self.shape[0]) if rows is None else rows
        columns = np.arange(self.shape[1]) if columns is None else columns
        return self.inverse(*np.meshgrid(self.x[0] + self.step * columns, self.y[0] + self.step * rows))

    def wind(self, axis, positions=None):
        """The component along one of the grid's axes, at these positions along it."""
        rows, columns = (np.arange(length, dtype=float) for length in self.shape)
        if axis == "x":
            columns = columns if positions is None else positions
            return wind_towards(*self.places(rows, columns), *self.places(rows, columns + 1e-4))
        rows = rows if positions is None else positions
        return wind_towards(*self.places(rows, columns), *self.places(rows + 1e-4, columns))


def lambert(hemisphere=1):
    north = 45 * hemisphere
    return Map(
        f"+proj=lcc +lat_1={north - 25} +lat_2={north - 20} +lat_0={north} +lon_0=170", centre=(0, 1.5e6)
    )


def cf(grid, rotated=False):
    names = (
        ("grid_latitude", "grid_longitude")
        if rotated
        else ("projection_y_coordinate", "projection_x_coordinate")
    )
    units = "degrees" if rotated else "m"
    dimensions = ("time", "y", "x")
    fields = {
        "q": (dimensions, tracer(*grid.places()), {"grid_mapping": "crs"}),
        "ua": (
            dimensions,
            grid.wind("x"),
            {"grid_mapping": "crs", "standard_name": "x_wind", "units": "m/s"},
        ),
        "va": (
            dimensions,
            grid.wind("y"),
            {"grid_mapping": "crs", "standard_name": "y_wind", "units": "m/s"},
        ),
        "crs": ((), 0, grid.crs.to_cf()),
    }
    axes = {
        name: (name, values, {"standard_name": standard_name, "units": units})
        for name, values, standard_name in zip("yx", (grid.y, grid.x), names, strict=True)
    }
    return xr.Dataset(fields, {"time": TIMES, **axes})


def polar():
    return cf(Map("+proj=stere +lat_0=90 +lat_ts=50 +lon_0=-40", step=8e4, shape=(80, 80)))


def rotated_pole():
    return cf(
        Map("+proj=ob_tran +o_proj=longlat +o_lat_p=30 +o_lon_p=0 +lon_0=10", step=0.5, centre=(10, 25)),
        rotated=True,
    )


def _on_levels(values, count=3):
    return np.repeat(values[:, None], count, axis=1).astype("f4")


def wrf(hemisphere=1):
    grid = lambert(hemisphere)
    rows, columns = grid.shape
    lon, lat = (np.broadcast_to(angle, (len(HOURS), rows, columns)).astype("f4") for angle in grid.places())
    mass = ("Time", "bottom_top", "south_north", "west_east")
    speed = {"units": "m s-1"}
    fields = {
        "Times": ("Time", np.char.replace(np.datetime_as_string(TIMES, "s"), "T", "_").astype("S19")),
        "q": (mass, _on_levels(tracer(*grid.places()))),
        "U": ((*mass[:3], "west_east_stag"), _on_levels(grid.wind("x", np.arange(columns + 1) - 0.5)), speed),
        "V": (
            (*mass[:2], "south_north_stag", mass[3]),
            _on_levels(grid.wind("y", np.arange(rows + 1) - 0.5)),
            speed,
        ),
    }
    places = {"XLAT": (("Time", *mass[2:]), lat), "XLONG": (("Time", *mass[2:]), lon)}
    return xr.Dataset(fields, places, {"MAP_PROJ": 1})


def roms():
    """A history file, and the grid file that places it. An island holds zeros."""
    grid = lambert()
    rows, columns = grid.shape
    sea = np.ones(grid.shape)
    sea[4:9, 5:12] = 0
    leading = ("ocean_time", "s_rho")
    s = np.array([-5 / 6, -0.5, -1 / 6])
    history = xr.Dataset(
        {
            "q": ((*leading, "eta_rho", "xi_rho"), _on_levels(tracer(*grid.places()) * sea)),
            "u": ((*leading, "eta_u", "xi_u"), _on_levels(grid.wind("x", np.arange(columns - 1) + 0.5))),
            "v": ((*leading, "eta_v", "xi_v"), _on_levels(grid.wind("y", np.arange(rows - 1) + 0.5))),
            "Cs_r": ("s_rho", s),
            "hc": 10.0,
            "Vtransform": 2,
        },
        {"ocean_time": TIMES, "s_rho": s},
    )
    lon, lat = grid.places()
    centres = ("eta_rho", "xi_rho")
    depth = 90 + 30 * np.sin(np.radians(5 * lat))
    return history, xr.Dataset(
        {
            "lon_rho": (centres, lon),
            "lat_rho": (centres, lat),
            "mask_rho": (centres, sea),
            "h": (centres, depth),
        }
    )


def nemo():
    """The files of the T, U and V points."""
    grid = lambert()
    rows, columns = (np.arange(length) for length in grid.shape)
    parts = []
    for name, depth, values, at in (
        ("q", "deptht", tracer(*grid.places()), (rows, columns)),
        ("uo", "depthu", grid.wind("x", columns + 0.5), (rows, columns + 0.5)),
        ("vo", "depthv", grid.wind("y", rows + 0.5), (rows + 0.5, columns)),
    ):
        lon, lat = grid.places(*at)
        coordinates = {
            "time_counter": TIMES,
            depth: (depth, [1.0, 5, 10], {"units": "m", "positive": "down"}),
            "nav_lon": (("y", "x"), lon),
            "nav_lat": (("y", "x"), lat),
        }
        units = {} if name == "q" else {"units": "m/s"}
        parts.append(
            xr.Dataset({name: (("time_counter", depth, "y", "x"), _on_levels(values), units)}, coordinates)
        )
    return parts


def cells(count=20_000):
    random = np.random.default_rng(1)
    lon, lat = random.uniform(0, 360, count), np.degrees(np.arcsin(random.uniform(-1, 1, count)))
    dimensions = ("time", "ncol")
    fields = {
        "q": (dimensions, tracer(lon, lat)),
        "u": (dimensions, wind_towards(lon, lat, lon + 1e-5, lat), {"units": "m/s"}),
        "v": (dimensions, wind_towards(lon, lat, lon, lat + 1e-5), {"units": "m/s"}),
        "lat": ("ncol", lat, {"units": "degrees_north"}),
        "lon": ("ncol", lon, {"units": "degrees_east"}),
    }
    return xr.Dataset(fields, {"time": TIMES})


def write_lambert_grib(path):
    """The tracer goes by the name of specific humidity, q."""
    import eccodes

    grid = lambert()
    lon, lat = grid.places()
    keys = {
        "gridDefinitionTemplateNumber": 30,
        "shapeOfTheEarth": 1,
        "scaleFactorOfRadiusOfSphericalEarth": 0,
        "scaledValueOfRadiusOfSphericalEarth": int(RADIUS),
        "Nx": grid.shape[1],
        "Ny": grid.shape[0],
        "latitudeOfFirstGridPointInDegrees": lat[0, 0],
        "longitudeOfFirstGridPointInDegrees": lon[0, 0] % 360,
        "LaDInDegrees": 20.0,
        "Latin1InDegrees": 20.0,
        "Latin2InDegrees": 25.0,
        "LoVInDegrees": 170.0,
        "DxInMetres": grid.step,
        "DyInMetres": grid.step,
        "iScansNegatively": 0,
        "jScansPositively": 1,
        "uvRelativeToGrid": 1,
        "level": 500,
        "dataDate": 20200101,
        "bitsPerValue": 24,
    }
    with open(path, "wb") as file:
        for name, frames in (("q", tracer(lon, lat)), ("u", grid.wind("x")), ("v", grid.wind("y"))):
            for hour, frame in zip(HOURS.tolist(), frames, strict=True):
                message = eccodes.codes_grib_new_from_samples("regular_ll_pl_grib2")
                for key, value in {**keys, "shortName": name, "dataTime": 100 * hour}.items():
                    eccodes.codes_set(message, key, value)
                eccodes.codes_set_values(message, frame.ravel())
                eccodes.codes_write(message, file)
                eccodes.codes_release(message)
    return path
