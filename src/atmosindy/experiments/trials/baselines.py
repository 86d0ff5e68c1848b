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

# A script for the release to run: it reads (path, options) pairs, and prints the terms of each fit.
_RELEASED_FITS = """
import json, sys, atmosindy
def terms(path, options):
    try:
        return list(atmosindy.discover(path, **options, resamples=0).coefficients)
    except atmosindy.InputError:
        return []
print(json.dumps([terms(*job) for job in json.load(sys.stdin)]))
"""
PYSINDY_WINDOWS = 200  # Random query points. More average out more noise, and take longer.
PYSINDY_RADII = (0.1, 0.2)  # of its test functions, as shares of each axis
PYSINDY_DEGREE = 6  # of its test functions; they must be smooth enough for the highest derivative
PYSINDY_ORDER = 4  # The highest derivative in any of the true equations.
PYSINDY_POWERS = {"u": 1, "u^2": 2, "u^3": 3}  # Up to the highest power in any of the true equations.
PYSINDY_THRESHOLDS = np.logspace(-3, 0, 7)  # as shares of ‖b‖, for columns of unit norm
PYSINDY_RIDGE = 1e-10  # So slight that each step is in effect plain least squares.
PYSINDY_MODELS = 20  # Bootstrap samples in its ensemble. More are steadier, and take longer.


def by_the_release(trials: Sequence[Trial], clean: xr.Dataset) -> list[bool | None]:
    """Fit trials with the earlier release of this package, in a process of its own.

    Args:
        trials: Trials of one equation.
        clean: That equation's solution.

    Returns:
        For each trial, whether exactly the true terms were found. All are None if the release is not at hand.
    """
    with tempfile.TemporaryDirectory() as folder:
        environment = released_environment(Path(folder))
        if environment is None:
            return [None] * len(trials)
        jobs = []
        for index, trial in enumerate(trials):
            path = f"{folder}/{index}.nc"
            write_netcdf(path, trial.data(clean))
            jobs.append((path, trial.options(clean)))
        command = [sys.executable, "-c", _RELEASED_FITS]
        run = subprocess.run(
            command, input=json.dumps(jobs), env=environment, stdout=subprocess.PIPE, text=True, check=True
        )
    terms_by_trial = json.loads(run.stdout)
    return [
        set(terms) == set(EQUATIONS[trial.equation].truth)
        for trial, terms in zip(trials, terms_by_trial, strict=True)
    ]


def by_pysindy(trial: Trial, clean: xr.Dataset) -> bool | None:
    """Fit a trial with PySINDy's weak-form ensemble.

    It succeeds if any of its window sizes and thresholds does, which it would take the truth to pick.

    Args:
        trial: The fit to make.
        clean: The equation's solution.

    Returns:
        Whether exactly the true terms were found. None unless the trial uses the default library of a
        first-order equation for one field on a line.
    """
    known = EQUATIONS[trial.equation]
    single_field_on_a_line = clean.u.ndim <= 2 and len(clean.data_vars) == 1
    if known.lhs != "dt(u)" or not single_field_on_a_line or trial.library != "default":
        return None
    import pysindy

    data = trial.data(clean).transpose("x", "t")
    grid = np.stack(np.meshgrid(data.x, data.t, indexing="ij"), axis=-1)
    # It differentiates only the fields that it is given, so each power is given as a field.
    powers = np.stack([data.u.values**power for power in PYSINDY_POWERS.values()], axis=-1)
    np.random.seed(0)  # noqa: NPY002 (PySINDy draws its windows and bags from the global state)
    for radius in PYSINDY_RADII:
        library = pysindy.WeakPDELibrary(
            pysindy.PolynomialLibrary(1, include_bias=False),
            derivative_order=PYSINDY_ORDER,
            spatiotemporal_grid=grid,
            include_bias=True,
            include_interaction=False,
            K=PYSINDY_WINDOWS,
            p=PYSINDY_DEGREE,
            H_xt=radius * np.ptp(grid, axis=(0, 1)),
        )
        matrix = np.asarray(library.fit_transform([powers])[0])
        left = library.convert_u_dot_integral(powers[..., :1])
        names = np.array([_our_spelling(name) for name in library.get_feature_names(list(PYSINDY_POWERS))])
        for threshold in PYSINDY_THRESHOLDS * np.linalg.norm(left):
            active = _ensemble_coefficients(matrix, left, threshold) != 0
            if set(names[active]) == set(known.truth):
                return True
    return False


def _our_spelling(feature: str) -> str:
    """Spell one of PySINDy's features as a term of ours: "u^2_11" is "dxx(u^2)"."""
    field, _, derivatives = feature.partition("_")
    if not derivatives:
        return field
    operator = "d" + "x" * len(derivatives)
    return f"{operator}({field})"


def _ensemble_coefficients(matrix: np.ndarray, left: np.ndarray, threshold: float) -> np.ndarray:
    """Fit PySINDy's bagged, sequentially thresholded least squares to the columns scaled to unit norm."""
    import pysindy

    optimizer = pysindy.STLSQ(threshold=threshold, alpha=PYSINDY_RIDGE)
    ensemble = pysindy.EnsembleOptimizer(optimizer, bagging=True, n_models=PYSINDY_MODELS)
    with warnings.catch_warnings(action="ignore"):  # It warns of every threshold that leaves no term.
        unit_columns = matrix / np.linalg.norm(matrix, axis=0)
        ensemble.fit(pysindy.AxesArray(unit_columns, {"ax_sample": 0, "ax_coord": 1}), np.asarray(left))
    return ensemble.coef_[0]
