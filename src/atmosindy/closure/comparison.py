"""`couple`: run the coarse model with a closure and without, and score both against the fine run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from atmosindy.closure.coupling import YEAR, Physics, run_coarse
from atmosindy.closure.similarity import pooled, similarities, statistics
from atmosindy.equation import Equation
from atmosindy.equation.display import aligned, wrapped
from atmosindy.runtime.errors import InputError, setting
from atmosindy.runtime.progress import track
from atmosindy.settings.closure import CoupledRuns

YEARS = 10
# The fine run's energy has settled once it first comes this near to its median over the second half.
SETTLED = 0.9


@dataclass(frozen=True)
class Comparison:
    """The statistics of the `fine` run, and of each coarse one `with_closure` and `without`."""

    fine: xr.Dataset
    with_closure: list[xr.Dataset]
    without: list[xr.Dataset]
    notes: Sequence[str] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return each seed's similarities or the time of its blow-up, and whether the closure helps."""
        scores = [similarities(run, self.without, self.fine) for run in self.with_closure]
        means = [float(np.mean(list(each.values()))) if each else None for each in scores]
        known = [mean for mean in means if mean is not None]
        return {
            "similarities": scores,
            "mean_similarity": means,
            "blow_up": [run.attrs.get("blow_up") for run in self.with_closure],
            "trustworthy": len(known) == len(means) > 1 and min(known) > np.ptp(known).item(),
        }

    def rows(self) -> list[list[str]]:
        """Return a heading, and each measure's similarity as a mean and a range over the stable seeds."""
        scores = [each for each in self.to_dict()["similarities"] if each]
        columns = {name: [each[name] for each in scores] for name in (scores[0] if scores else ())}
        if scores:
            columns["mean"] = np.mean(list(columns.values()), axis=0).tolist()
        rows = [
            [name, *(f"{pick(each):.2f}" for pick in (np.mean, min, max))] for name, each in columns.items()
        ]
        return [["similarity", "mean", "least", "greatest"], *rows]

    def sentences(self) -> list[str]:
        """Return the outcome in plain words."""
        outcome = self.to_dict()
        count = len(self.with_closure)
        if times := [time for time in outcome["blow_up"] if time is not None]:
            when = (
                f"{min(times) / 86_400:,.0f} days" if min(times) > 86_400 else f"a time of {min(times):.3g}"
            )
            verdict = f"Not to be trusted: it blew up in {len(times)} of {count} runs, first after {when}."
        elif None in outcome["mean_similarity"]:
            verdict = (
                "It is stable, but the model blew up without it, so there is nothing to score it against."
            )
        elif outcome["trustworthy"]:
            verdict = (
                f"It makes this coarse model better: stable in all {count} runs, with a gain beyond their "
                "spread."
            )
        else:
            verdict = "Not to be trusted: it is stable, but these runs show no gain beyond their spread."
        return [
            verdict,
            "A similarity of 0 is that of no closure, and 1 is the fine run itself.",
            *self.notes,
        ]

    def __str__(self) -> str:
        return f"{wrapped(self.sentences())}\n\n{aligned(self.rows())}"


def fine_statistics(physics: Physics, fine: xr.Dataset) -> tuple[xr.Dataset, xr.DataArray]:
    """Return the statistics of a `fine` run with these `physics`, and the states of q that they are of.

    Two layers are driven, so their spin-up is left out. One layer decays, so its second half is taken.
    """
    q = fine["q"] if "time" in fine["q"].dims else fine["q"].expand_dims("time")
    q = q.transpose("time", "lev", "y", "x")
    model = physics.model(q.sizes["x"])
    energies = []
    for state in q:
        model.q = state.values.astype(float)
        model._invert()
        energies.append(float(model._calc_ke()))
    first = len(q) // 2
    if physics.layers == 2:
        first = int(np.argmax(np.array(energies) >= SETTLED * np.median(energies[first:])))
    settled = q[first:]
    return statistics(model, (state.values for state in settled)).assign_attrs(
        energy=np.mean(energies[first:])
    ), settled


def couple(closure: Equation, fine_runs: Sequence[xr.Dataset], settings: CoupledRuns) -> Comparison:
    """Run a `closure` in the coarse model of some `fine_runs` of PyQG, as the `settings` say."""
    physics, notes = Physics.of(fine_runs[0])
    if any(Physics.of(run)[0] != physics for run in fine_runs):
        raise InputError("The fine runs differ in their parameters. Couple to each by itself.")
    fine = fine_runs[0]
    steps = [axis.step for axis in closure.data.axes or () if axis.role == "x"]
    size = settings.size or (
        round(float(physics.parameters["L"] or 0) / steps[0]) if steps else fine.sizes["x"] // 4
    )
    if size % 2 or not 8 <= size <= fine.sizes["x"] or (settings.years is not None and settings.years <= 0):
        raise InputError(
            f"Give an even {setting('size')} from 8 to {fine.sizes['x']}, and {setting('years')} above 0."
        )
    model = physics.model(size, closure)
    model._step_forward()  # A term that PyQG cannot give is refused before any long run.

    references, states = zip(*(fine_statistics(physics, run) for run in fine_runs), strict=True)
    starts = [states[0][seed * len(states[0]) // settings.seeds].values for seed in range(settings.seeds)]
    duration = YEAR * (settings.years or YEARS)
    if physics.layers == 1:
        starts = [fine["q"].isel(time=0, missing_dims="ignore").values] * settings.seeds
        times = fine["time"].values
        span = np.ptp(times) / np.timedelta64(1, "s") if times.dtype.kind == "m" else np.ptp(times)
        duration = duration if settings.years else float(span)
    jobs = [(each, seed) for each in (closure, None) for seed in range(settings.seeds)]
    runs = [
        run_coarse(physics, size, each, starts[seed], duration, seed)
        for each, seed in track(jobs, len(jobs), "Coarse runs")
    ]
    notes.append(
        f"The coarse model has {size}² points. The fine statistics are of {sum(map(len, states))} snapshots."
    )
    return Comparison(pooled(references), runs[: settings.seeds], runs[settings.seeds :], notes)
