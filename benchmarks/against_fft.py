"""A fit against FFT convolution of its columns: python -m benchmarks.against_fft CASE FIT [FILE]."""

from __future__ import annotations

import json
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from scipy.fft import set_workers
from threadpoolctl import threadpool_limits

import atmosindy
from atmosindy.experiments.studies.released import LATEST_RELEASE, released_environment
from atmosindy.experiments.workflow.configuration import load_settings
from atmosindy.terms.algebra import Expression
from atmosindy.terms.frames import values_on_frames
from atmosindy.weak.form import WeakForm
from benchmarks.floor import floor_seconds, form_of
from benchmarks.measuring import in_new_process, timed
from benchmarks.synthetic import write_drifting_record
from tests.fft_reference import fft_column

_FIT = "import atmosindy, json, sys; atmosindy.discover(sys.argv[1], **json.loads(sys.argv[2]))"
_ADD_NOISE = """
import sys, atmosindy
from atmosindy.noise.gaussian import add_noise
from atmosindy.runtime.netcdf import write_netcdf
fields = atmosindy.open_fields(sys.argv[1])[["zeta", "u", "v"]].load().drop_encoding()
write_netcdf(sys.argv[2], add_noise(fields, float(sys.argv[3]), [0]).astype("float32"))
"""
# The fastest of three fits in memory, on two threads, by whichever release the process imports.
_FASTEST_FIT = """
import atmosindy, json, sys, timeit
fields = atmosindy.open_fields(sys.argv[1])[json.loads(sys.argv[3])].astype(float).load()
options = json.loads(sys.argv[2])
print(min(timeit.repeat(lambda: atmosindy.discover(fields, threads=2, **options), number=1, repeat=3)))
"""
NOISE_LEVEL = 0.25
# One of our fits is timed for every this many columns by FFT. More often is steadier, and takes longer.
COLUMNS_PER_FIT = 3
SYNTHETIC_HOURS = 96  # The length of the record that stands in for ERA5.


def configured_fit(case: str, fit: str) -> dict[str, Any]:
    """Return the options of `discover` that the workflow's configuration gives a fit.

    Args:
        case: A case of the configuration, or "dense" for the barotropic case with a larger library, or
            "noisy" for that library on data with added noise.
        fit: The name of one of its fits.
    """
    if case in ("dense", "noisy"):
        dense = {"library": None, "exclude": None, "terms": _dense_terms(), "refine": True}
        return configured_fit("barotropic", fit) | dense
    settings = load_settings(Path("config/config.yaml"), {})[0]
    return settings.cases[case].options(fit)


def _dense_terms() -> list[str]:
    """List every derivative up to the second of every product of two fields, with none left out."""
    products = ["zeta", "u", "v", "zeta^2", "zeta*u", "zeta*v", "u^2", "u*v", "v^2"]
    terms: list[str] = []
    for operator in ("", "dx", "dxx", "dy", "dyy"):
        terms.extend(f"{operator}({product})" for product in products)
    return terms


def columns_by_fft(form: WeakForm) -> Iterator[tuple[float, np.ndarray]]:
    """Compute each column by FFT convolution. Metric factors multiply the data, as in the paper.

    Args:
        form: The weak form whose columns to compute.

    Yields:
        The seconds that a column's convolutions took, and the column. Nothing else is timed.
    """
    grid = form.grid
    radii = [windows.radius for windows in form.layout]
    degrees = [windows.degree for windows in form.layout]
    strides = [windows.stride for windows in form.layout]
    steps = [axis.step for axis in grid.axes]
    all_frames = np.arange(len(grid.time))
    for expression in form.sets[0].expressions:
        seconds = 0.0
        column = np.zeros([len(windows.centres) for windows in form.layout])
        for piece, weight in expression.pieces:
            integrand = piece._replace(orders=(), cos=piece.cos + grid.geometry.area.cos)
            values = values_on_frames(form.trajectory, Expression(((integrand, weight),)), all_frames)
            orders = [piece.order(role) for role in grid.roles]
            piece_seconds, piece_column = timed(fft_column, values, orders, radii, degrees, strides, steps)
            column += piece_column
            seconds += piece_seconds
        yield seconds, column


def in_turns(form: WeakForm, fit: Callable[..., Any], threads: int) -> tuple[dict[str, float], np.ndarray]:
    """Time the convolutions and our fit in turns, so that a shared machine's slow spells fall on both.

    Args:
        form: The weak form whose columns to convolve.
        fit: Makes our fit, given `threads`.
        threads: The number of threads that each method may use.

    Returns:
        The seconds of all convolutions, of our mean fit and of its assembly; and the convolved columns.
    """
    fft_seconds = []
    columns = []
    fits = []
    with set_workers(threads):
        for index, (seconds, column) in enumerate(columns_by_fft(form)):
            fft_seconds.append(seconds)
            columns.append(column)
            if index % COLUMNS_PER_FIT == 0:
                fits.append(timed(fit, threads=threads))
    times = {
        f"fft_seconds_{threads}": sum(fft_seconds),
        f"fit_{threads}": fmean(seconds for seconds, _ in fits),
        f"assembly_{threads}": fmean(equation.seconds.assembly for _, equation in fits),
    }
    return times, np.array(columns)


def _largest_difference(form: WeakForm, our_columns: np.ndarray, fft_columns: np.ndarray) -> float:
    """Return the largest difference between the two methods' columns, relative to each column's peak."""
    differences = []
    for expression, ours, theirs in zip(form.sets[0].expressions, our_columns, fft_columns, strict=True):
        # On the sphere the paper's convolution leaves out the derivative of the metric, so those differ.
        if form.grid.geometry.angles and any(piece.order("y") for piece, _ in expression.pieces):
            continue
        differences.append(np.abs(ours - theirs).max() / np.abs(ours).max())
    return float(max(differences))


def compare(path: Path, options: dict[str, Any]) -> dict[str, Any]:
    """Time a fit from the shell and in memory, and compare its columns with those by FFT convolution.

    Args:
        path: The data file.
        options: The options of `discover`.
    """
    from_shell = in_new_process(["-c", _FIT, path, json.dumps(options)])
    lazy = atmosindy.open_fields(path)
    equation = atmosindy.discover(lazy, **options)
    variables = sorted({field["variable"] for field in equation.data.fields.values()})
    fields = lazy[variables].astype(float).load()
    result: dict[str, Any] = {
        "shell_seconds": from_shell.seconds,
        "peak_gb": from_shell.peak_gb,
        "windows": equation.windows.used,
    }
    with tempfile.TemporaryDirectory() as folder:
        if released := released_environment(Path(folder), LATEST_RELEASE):
            program = ["-c", _FASTEST_FIT, path, json.dumps(options), json.dumps(variables)]
            result["fastest"] = float(in_new_process(program).printed)
            result["fastest_released"] = float(in_new_process(program, released).printed)

    form = form_of(equation, fields)
    times, fft_columns = in_turns(form, partial(atmosindy.discover, fields, **options), threads=2)
    result |= times
    result["assembly_1"] = atmosindy.discover(fields, **options, threads=1).seconds.assembly

    terms = [equation.lhs, *(candidate["name"] for candidate in equation.candidates)]
    region = {key: options[key] for key in ("frames", "periodic", "max_latitude") if key in options}
    windows = {key: equation.settings[key] for key in ("support", "degree", "stride")}
    our_columns = atmosindy.weak_form(fields, terms, **windows, **region).values
    result["columns"] = len(terms)
    result["difference"] = _largest_difference(form, our_columns, fft_columns)
    with threadpool_limits(1):
        result["floor"] = floor_seconds(form)
    return result


def main(case: str, fit: str, path: str | None = None) -> dict[str, Any]:
    """Run the comparison for one configured fit.

    Args:
        case: A case of the configuration, "dense" or "noisy".
        fit: The name of one of its fits.
        path: The case's data. Without it, a synthetic record on one level stands in for ERA5.
    """
    options = configured_fit(case, fit)
    if path and case != "noisy":
        return compare(Path(path), options)
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder, "synthetic.nc")
        if path:
            in_new_process(["-c", _ADD_NOISE, path, record, NOISE_LEVEL])
            return compare(record, options)
        write_drifting_record(record, ["u", "v", "omega", "div", "pv"], hours=SYNTHETIC_HOURS)
        return compare(record, {key: value for key, value in options.items() if key != "level"})


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
