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
RADIUS = 20
STRIDES = {"x": 22, "y": 22, "time": 30}
LEVELS, DRAWS = (0.0, 0.25, 1.0), 3
CONTENDERS: dict[str, dict[str, Any]] = {
    "PySINDy, 400 windows": {},
    "atmosindy, 400 windows": {"stride": STRIDES},
    "atmosindy corrected, 400 windows": {"stride": STRIDES, "correct_noise": True},
    "atmosindy corrected, 77,440 windows": {"correct_noise": True},
}


def fit_pysindy(fields: xr.Dataset) -> dict[str, float]:
    import pysindy

    fields = fields.transpose(*STRIDES)
    axes = [fields[name].values for name in STRIDES]
    centres = np.meshgrid(
        *(a[RADIUS:-RADIUS:s] for a, s in zip(axes, STRIDES.values(), strict=True)), indexing="ij"
    )
    # It has no option for where windows go, so its random draw is replaced by our centres.
    with mock.patch("numpy.random.uniform", side_effect=[c.ravel() for c in centres]):
        library = pysindy.WeakPDELibrary(
            pysindy.PolynomialLibrary(1, include_bias=False),
            derivative_order=2,
            spatiotemporal_grid=np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1),
            include_bias=True,
            include_interaction=False,
            K=centres[0].size,
            H_xt=np.array([RADIUS * (axis[1] - axis[0]) * (1 + 1e-9) for axis in axes]),
            p=paper_degree(RADIUS, 2),
        )
    # It differentiates only the fields that it is given, so each monomial is given as a field.
    monomials = [m for degree in (1, 2) for m in combinations_with_replacement(("zeta", "u", "v"), degree)]
    stacked = np.stack([np.prod([fields[name].values for name in m], axis=0) for m in monomials], axis=-1)
    values = np.asarray(library.fit_transform([stacked])[0])
    columns = dict(zip(library.get_feature_names(["*".join(m) for m in monomials]), values.T, strict=True))
    columns["flux(zeta)"] = columns.pop("zeta*u_1") + columns.pop("zeta*v_2")
    columns = {
        k: c for k, c in columns.items() if not k.endswith("_12") and k not in ("u_1", "u_2", "v_1", "v_2")
    }
    matrix, left = np.column_stack(list(columns.values())), library.convert_u_dot_integral(stacked[..., :1])
    fits = []
    for threshold in np.logspace(-4, 0, 50) * np.linalg.norm(left):
        weights = (
            pysindy.STLSQ(threshold=threshold, alpha=1e-10, normalize_columns=True).fit(matrix, left).coef_[0]
        )
        fits.append({name: float(weight) for name, weight in zip(columns, weights, strict=True) if weight})
    return max(fits, key=lambda found: (true_positive_ratio(found, TRUTH), -coefficient_error(found, TRUTH)))


def run_contender(path: str, name: str) -> list[dict[str, float]]:
    options = configured_fit("barotropic", "zeta")
    clean = atmosindy.open_fields(path).isel(time=slice(*options["frames"]))

    def fit(noisy: xr.Dataset) -> dict[str, float]:
        if name.startswith("PySINDy"):
            return fit_pysindy(noisy)
        return atmosindy.discover(noisy, **options | CONTENDERS[name]).coefficients

    records = []
    for level in LEVELS:
        for draw in range(DRAWS if level else 1):
            seconds, found = timed(fit, add_noise(clean, level, ("benchmark", level, draw)))
            scores = {"tpr": true_positive_ratio(found, TRUTH), "error": coefficient_error(found, TRUTH)}
            records.append({"level": level, "seconds": seconds, **scores})
    return records


def main(path: str, name: str | None = None) -> Any:
    if name:
        warnings.simplefilter("ignore")  # STLSQ warns of every threshold that leaves no term.
        return run_contender(path, name)
    runs = {name: in_new_process(["-m", "benchmarks.against_pysindy", path, name]) for name in CONTENDERS}
    return {name: {"peak_gb": peak, "fits": json.loads(printed)} for name, (_, peak, printed) in runs.items()}


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
