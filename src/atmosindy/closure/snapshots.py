"""The snapshots on which a closure is fitted: a sample of the record, as the coarse model would hold it.

PyQG filters its state at every step, while the data were filtered once. Waves that the data still hold are
therefore gone from the running model, which loses more energy at its smallest scales than the data show. A
closure that is fitted to the data as they are returns too little of it. So the model's filter is repeated on
the snapshots for as many steps as an eddy takes to turn, which is how long the flow needs to renew a wave.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from atmosindy.cf import marks
from atmosindy.closure.coarsening import coarsen_run
from atmosindy.closure.filters import SHARP_DAMPING
from atmosindy.closure.rows import BLOCKS
from atmosindy.grids.trajectory import Trajectory
from atmosindy.io.loading import load
from atmosindy.settings.closure import CoarseningSettings
from atmosindy.settings.fit import Region
from atmosindy.terms.frames import terms_on_frames
from atmosindy.terms.vocabulary import Vocabulary

# More snapshots than hold this many values add time, and little else.
MOST_VALUES = 750_000


def sampled(runs: Sequence[Trajectory]) -> list[Trajectory]:
    """Return the `runs` with only every so many of their frames."""
    grid = runs[0].grid
    most = max(MOST_VALUES // (math.prod(grid.shape[1:]) * len(grid.fitted)), BLOCKS)
    every = slice(None, None, math.ceil(sum(len(run.grid.time) for run in runs) / most))
    return [
        replace(run, grid=replace(run.grid, axes=(run.grid.time.part(every), *run.grid.axes[1:])))
        for run in runs
    ]


def as_the_model_holds_them(runs: Sequence[Trajectory], field: str) -> tuple[list[Trajectory], list[str]]:
    """Repeat PyQG's filter on some coarsened `runs`, and bring the forcing of a `field` in line.

    Returns:
        The runs, and a note on what was done. Those of another model or another filter are left as they are.
    """
    first = runs[0]
    stated = first.dataset.attrs
    is_periodic = all(axis.period for axis in first.grid.axes[-2:])
    is_filtered_by_pyqg = marks.DIALECT.of(first.dataset) == "PyQG" and stated.get("filter") == "sharp"
    if not (is_filtered_by_pyqg and is_periodic and {"pyqg:dt", "pyqg:filterfac"} <= stated.keys()):
        return list(runs), []
    vorticity = terms_on_frames(first, [Vocabulary(first).expand("zeta")], range(len(first.grid.time)))
    turn_per_step = float(np.sqrt(np.mean(vorticity**2)) * stated["pyqg:dt"])
    if not turn_per_step > 0:
        return list(runs), []

    repeats = stated["pyqg:filterfac"] / SHARP_DAMPING / turn_per_step
    settings = CoarseningSettings(filter="sharp", subgrid=[field])
    filtered = [coarsen_run(run, 1, settings, repeats).compute() for run in runs]
    note = (
        f"PyQG filters at every step. So its filter was repeated on the snapshots for the "
        f"{1 / turn_per_step:.0f} steps in which an eddy turns, and the forcing is that of the result."
    )
    return load(filtered, Region("all")).trajectories, [note]
