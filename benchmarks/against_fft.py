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
from atmosindy.experiments.workflow.configuration import load_settings
from atmosindy.terms.algebra import Expression
from atmosindy.terms.evaluation import values_on_frames
from atmosindy.weak.form import WeakForm
from benchmarks.floor import floor_seconds, form_of
from benchmarks.measuring import in_new_process, timed
from benchmarks.synthetic import write_drifting_record
from tests.fft_reference import fft_column

_FIT = "import atmosindy, json, sys; atmosindy.discover(sys.argv[1], **json.loads(sys.argv[2]))"
COLUMNS_PER_FIT = 3


def configured_fit(case: str, fit: str) -> dict[str, Any]:
    # Every derivative up to the second of every product of two fields, with none left out.
    if case == "dense":
        products = ["zeta", "u", "v", "zeta^2", "zeta*u", "zeta*v", "u^2", "u*v", "v^2"]
        terms = [
            f"{operator}({product})" for operator in ("", "dx", "dxx", "dy", "dyy") for product in products
        ]
        return configured_fit("barotropic", fit) | {
            "library": None,
            "exclude": None,
            "terms": terms,
            "refine": True,
        }
    return load_settings(Path("config/config.yaml"), {})[0].cases[case].options(fit)


def columns_by_fft(form: WeakForm) -> Iterator[tuple[float, np.ndarray]]:
    """Only the convolutions are timed. Metric factors multiply the data, as in the paper."""
    grid, layout = form.grid, form.layout
    windows = [[getattr(one, key) for one in layout] for key in ("radius", "degree", "stride")]
    for expression in form.sets[0].expressions:
        seconds, column = 0.0, np.zeros([len(one.centres) for one in layout])
        for piece, weight in expression.pieces:
            integrand = piece._replace(orders=(), cos=piece.cos + grid.geometry.area.cos)
            values = values_on_frames(
                form.trajectory, Expression(((integrand, weight),)), np.arange(len(grid.time))
            )
            orders, steps = [piece.order(role) for role in grid.roles], [axis.step for axis in grid.axes]
            took, part = timed(fft_column, values, orders, *windows, steps)
            column += part
            seconds += took
        yield seconds, column


def in_turns(form: WeakForm, fit: Callable[..., Any], threads: int) -> tuple[dict[str, float], np.ndarray]:
    """Our fits are spread among the convolutions, so that a shared machine's slow spells fall on both."""
    convolved, fits = [], []
    with set_workers(threads):
        for number, one in enumerate(columns_by_fft(form)):
            convolved.append(one)
            if number % COLUMNS_PER_FIT == 0:
                fits.append(timed(fit, threads=threads))
    return {
        f"fft_seconds_{threads}": sum(seconds for seconds, _ in convolved),
        f"fit_{threads}": fmean(seconds for seconds, _ in fits),
        f"assembly_{threads}": fmean(equation.seconds.assembly for _, equation in fits),
    }, np.array([column for _, column in convolved])


def compare(path: Path, options: dict[str, Any]) -> dict[str, Any]:
    shell_seconds, peak, _ = in_new_process(["-c", _FIT, path, json.dumps(options)])
    lazy = atmosindy.open_fields(path)
    equation = atmosindy.discover(lazy, **options)
    fields = lazy[sorted({one["variable"] for one in equation.data.fields.values()})].astype(float).load()
    result: dict[str, Any] = {
        "shell_seconds": shell_seconds,
        "peak_gb": peak,
        "windows": equation.windows.used,
    }
    terms = [equation.lhs, *(candidate["name"] for candidate in equation.candidates)]
    where = {key: options[key] for key in ("frames", "periodic", "max_latitude") if key in options}
    windows = {key: equation.settings[key] for key in ("support", "degree", "stride")}
    form = form_of(equation, fields)
    expressions = form.sets[0].expressions
    for threads in (1, 2):
        times, theirs = in_turns(form, partial(atmosindy.discover, fields, **options), threads)
        result |= times
    ours = atmosindy.weak_form(fields, terms, **windows, **where).values
    # On the sphere the paper's convolution leaves out the derivative of the metric, so those columns differ.
    comparable = [
        not (form.grid.geometry.angles and any(p.order("y") for p, _ in e.pieces)) for e in expressions
    ]
    differences = [
        np.abs(a - b).max() / np.abs(a).max()
        for a, b in zip(ours[comparable], theirs[comparable], strict=True)
    ]
    with threadpool_limits(1):
        floor = floor_seconds(form)
    return result | {
        "columns": len(terms),
        "difference": float(max(differences)),
        "floor": floor,
    }


def main(case: str, fit: str, path: str | None = None) -> dict[str, Any]:
    options = configured_fit(case, fit)
    if path:
        return compare(Path(path), options)
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder, "synthetic.nc")
        write_drifting_record(record, ["u", "v", "omega", "div", "pv"], hours=96)
        return compare(record, {key: value for key, value in options.items() if key != "level"})


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
