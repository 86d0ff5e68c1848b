"""Other methods on the same noisy data: whether each finds exactly the true terms."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from atmosindy.experiments.studies.released import released_environment
from atmosindy.experiments.trials.equations import EQUATIONS
from atmosindy.experiments.trials.fits import Trial
from atmosindy.runtime.netcdf import write_netcdf

_RELEASED_FITS = """
import json, sys, atmosindy
def terms(path, options):
    try:
        return list(atmosindy.discover(path, **options, resamples=0).coefficients)
    except atmosindy.InputError:
        return []
print(json.dumps([terms(*job) for job in json.load(sys.stdin)]))
"""
PYSINDY_WINDOWS = 200
PYSINDY_RADII = (0.1, 0.2)  # as shares of each axis
PYSINDY_THRESHOLDS = np.logspace(-3, 0, 7)
PYSINDY_MODELS = 20


def by_the_release(trials: Sequence[Trial], clean: xr.Dataset) -> list[bool | None]:
    with tempfile.TemporaryDirectory() as folder:
        if (environment := released_environment(Path(folder))) is None:
            return [None] * len(trials)
        jobs = [(f"{folder}/{index}.nc", trial.options(clean)) for index, trial in enumerate(trials)]
        for trial, (path, _) in zip(trials, jobs, strict=True):
            write_netcdf(path, trial.data(clean))
        command = [sys.executable, "-c", _RELEASED_FITS]
        run = subprocess.run(
            command, input=json.dumps(jobs), env=environment, stdout=subprocess.PIPE, text=True, check=True
        )
    return [
        set(found) == EQUATIONS[trial.equation].truth.keys()
        for trial, found in zip(trials, json.loads(run.stdout), strict=True)
    ]


def by_pysindy(trial: Trial, clean: xr.Dataset) -> bool | None:
    """Its weak-form ensemble, on the default library of a first-order equation for one field on a line.

    It succeeds if any of its window sizes and thresholds does, which it would take the truth to pick.
    """
    known = EQUATIONS[trial.equation]
    if known.lhs != "dt(u)" or clean.u.ndim > 2 or len(clean.data_vars) > 1 or trial.library != "default":
        return None
    import pysindy

    data = trial.data(clean).transpose("x", "t")
    grid = np.stack(np.meshgrid(data.x, data.t, indexing="ij"), axis=-1)
    powers = ["u", "u^2", "u^3"]  # It differentiates only the fields that it is given, so each power is one.
    stacked = np.stack([data.u.values**power for power in (1, 2, 3)], axis=-1)
    np.random.seed(0)  # noqa: NPY002 (PySINDy draws its windows and bags from the global state)
    for radius in PYSINDY_RADII:
        library = pysindy.WeakPDELibrary(
            pysindy.PolynomialLibrary(1, include_bias=False), derivative_order=4, spatiotemporal_grid=grid,
            include_bias=True, include_interaction=False, K=PYSINDY_WINDOWS, p=6,
            H_xt=radius * np.ptp(grid, axis=(0, 1)),
        )  # fmt: skip
        matrix, left = (
            np.asarray(library.fit_transform([stacked])[0]),
            library.convert_u_dot_integral(stacked[..., :1]),
        )
        spellings = (name.partition("_") for name in library.get_feature_names(powers))
        names = np.array(
            [f"d{'x' * len(order)}({field})" if order else field for field, _, order in spellings]
        )
        for threshold in PYSINDY_THRESHOLDS * np.linalg.norm(left):
            base = pysindy.STLSQ(threshold=threshold, alpha=1e-10)
            ensemble = pysindy.EnsembleOptimizer(base, bagging=True, n_models=PYSINDY_MODELS)
            with warnings.catch_warnings(action="ignore"):  # of every threshold that leaves no term
                ensemble.fit(
                    pysindy.AxesArray(
                        matrix / np.linalg.norm(matrix, axis=0), {"ax_sample": 0, "ax_coord": 1}
                    ),
                    np.asarray(left),
                )
            if set(names[ensemble.coef_[0] != 0]) == known.truth.keys():
                return True
    return False
