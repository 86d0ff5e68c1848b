"""The barotropic fit here and in PySINDy: python -m benchmarks.against_pysindy FILE.

Both get the same noisy data, the same 41 columns and the same 400 windows. PySINDy then gets the best
of 50 thresholds, judged against the true equation; atmosindy must choose its own.
"""

from __future__ import annotations

import json
import sys
import warnings
from itertools import combinations_with_replacement
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr

import atmosindy
from atmosindy.experiments.studies.scores import coefficient_error, true_positive_ratio
from atmosindy.noise.gaussian import add_noise
from atmosindy.weak.bump import paper_degree
from benchmarks.against_fft import configured_fit
from benchmarks.measuring import in_new_process, timed

TRUTH = {"flux(zeta)": -1.0}
RADIUS = 20  # of PySINDy's test functions along every axis, in grid points
STRIDES = {"x": 22, "y": 22, "time": 30}  # between query points; these leave 400 of them
NOISE_LEVELS = (0.0, 0.25, 1.0)  # The noise's σ over each field's root mean square.
DRAWS = 3  # of the noise at each level. More give steadier means, and take longer.
THRESHOLDS = np.logspace(-4, 0, 50)  # that PySINDy may choose from, as shares of ‖b‖
# Widens PySINDy's windows just enough that rounding cannot drop the points on their edges.
ROUNDING_MARGIN = 1 + 1e-9
# The label of each method → the options of `discover` that it changes.
CONTENDERS: dict[str, dict[str, Any]] = {
    "PySINDy, 400 windows": {},
    "atmosindy, 400 windows": {"stride": STRIDES},
    "atmosindy corrected, 400 windows": {"stride": STRIDES, "correct_noise": True},
    "atmosindy corrected, 77,440 windows": {"correct_noise": True},
}


def _pysindy_library(axes: list[np.ndarray]) -> Any:
    """Build PySINDy's weak library with our query points, given the coordinates in the order of `STRIDES`."""
    import pysindy

    centres_by_axis = [
        axis[RADIUS:-RADIUS:stride] for axis, stride in zip(axes, STRIDES.values(), strict=True)
    ]
    centres = [coordinate.ravel() for coordinate in np.meshgrid(*centres_by_axis, indexing="ij")]
    # It has no option for where windows go, so its random draw is replaced by our centres.
    with mock.patch("numpy.random.uniform", side_effect=centres):
        return pysindy.WeakPDELibrary(
            pysindy.PolynomialLibrary(1, include_bias=False),
            derivative_order=2,
            spatiotemporal_grid=np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1),
            include_bias=True,
            include_interaction=False,
            K=centres[0].size,
            H_xt=np.array([RADIUS * (axis[1] - axis[0]) * ROUNDING_MARGIN for axis in axes]),
            p=paper_degree(RADIUS, 2),
        )


def _as_our_library(features: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Reduce PySINDy's columns to those of our library. Its suffixes _1 and _2 mean ∂x and ∂y."""
    flux_parts = ("zeta*u_1", "zeta*v_2")
    left_out = (*flux_parts, "u_1", "u_2", "v_1", "v_2")
    columns = {}
    for name, column in features.items():
        is_mixed_derivative = name.endswith("_12")
        if not is_mixed_derivative and name not in left_out:
            columns[name] = column
    columns["flux(zeta)"] = features["zeta*u_1"] + features["zeta*v_2"]
    return columns


def _merit(coefficients: dict[str, float]) -> tuple[float, float]:
    """Rank a fit by whether it has the true terms, and then by how close their coefficients are."""
    return true_positive_ratio(coefficients, TRUTH), -coefficient_error(coefficients, TRUTH)


def fit_pysindy(fields: xr.Dataset) -> dict[str, float]:
    """Fit the vorticity equation with PySINDy at every threshold, and return the best fit's coefficients.

    Args:
        fields: The barotropic zeta, u and v.
    """
    import pysindy

    fields = fields.transpose(*STRIDES)
    library = _pysindy_library([fields[name].values for name in STRIDES])
    # It differentiates only the fields that it is given, so each monomial is given as a field.
    monomials: list[tuple[str, ...]] = []
    for degree in (1, 2):
        monomials.extend(combinations_with_replacement(("zeta", "u", "v"), degree))

    def product(monomial: tuple[str, ...]) -> np.ndarray:
        return np.prod([fields[name].values for name in monomial], axis=0)

    stacked = np.stack([product(monomial) for monomial in monomials], axis=-1)
    values = np.asarray(library.fit_transform([stacked])[0])
    names = library.get_feature_names(["*".join(monomial) for monomial in monomials])
    columns = _as_our_library(dict(zip(names, values.T, strict=True)))
    matrix = np.column_stack(list(columns.values()))
    left = library.convert_u_dot_integral(stacked[..., :1])  # The first monomial is zeta.

    fits = []
    for threshold in THRESHOLDS * np.linalg.norm(left):
        optimizer = pysindy.STLSQ(threshold=threshold, alpha=1e-10, normalize_columns=True)
        weights = optimizer.fit(matrix, left).coef_[0]
        fits.append({name: float(weight) for name, weight in zip(columns, weights, strict=True) if weight})
    return max(fits, key=_merit)


def run_contender(path: str, name: str) -> list[dict[str, float]]:
    """Time and score one method on each draw of each level of noise.

    Args:
        path: The barotropic data.
        name: A key of `CONTENDERS`.
    """
    options = configured_fit("barotropic", "zeta")
    clean = atmosindy.open_fields(path).isel(time=slice(*options["frames"]))

    def fit(noisy: xr.Dataset) -> dict[str, float]:
        if name.startswith("PySINDy"):
            return fit_pysindy(noisy)
        return atmosindy.discover(noisy, **(options | CONTENDERS[name])).coefficients

    records = []
    for level in NOISE_LEVELS:
        draws = DRAWS if level > 0 else 1
        for draw in range(draws):
            seconds, coefficients = timed(fit, add_noise(clean, level, ("benchmark", level, draw)))
            records.append(
                {
                    "level": level,
                    "seconds": seconds,
                    "tpr": true_positive_ratio(coefficients, TRUTH),
                    "error": coefficient_error(coefficients, TRUTH),
                }
            )
    return records


def main(path: str, name: str | None = None) -> Any:
    """Run every method in a process of its own, so that each has its own peak of memory.

    Args:
        path: The barotropic data.
        name: A key of `CONTENDERS`, to run only that method, in this process.
    """
    if name:
        warnings.simplefilter("ignore")  # STLSQ warns of every threshold that leaves no term.
        return run_contender(path, name)
    results = {}
    for contender in CONTENDERS:
        run = in_new_process(["-m", "benchmarks.against_pysindy", path, contender])
        results[contender] = {"peak_gb": run.peak_gb, "fits": json.loads(run.printed)}
    return results


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
