"""Assemble a system tile by tile, here or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from atmosindy.runtime.progress import track
from atmosindy.runtime.threads import thread_map
from atmosindy.weak.cluster import map_on_cluster
from atmosindy.weak.columns import WeakForm
from atmosindy.weak.system import Grouping, Strata, System, group_windows, triangular
from atmosindy.weak.tiles import Tile

# A QR of more rows than this leaves the cache.
ROWS_PER_FACTOR = 2048


@dataclass(frozen=True, eq=False)
class Task:
    form: WeakForm
    tile: Tile
    grouping: Grouping
    threads: int | None

    def portable(self) -> Task:
        """With only the data it needs, and one thread: a Dask worker runs a task on each of its own."""
        spreads = [one.spread for one in self.form.noise.values() if one.spread]
        trajectory = self.form.trajectory.restricted([*self.form.variables, *spreads], self.tile[0].samples)
        return replace(self, form=replace(self.form, trajectory=trajectory), threads=1)


def assemble(
    forms: Sequence[WeakForm], threads: int | None = None, client: Any = None, strata: Strata | None = None
) -> System:
    """One system from the same expressions on several trajectories, split by `strata` if given."""
    groupings = group_windows([form.layout for form in forms], len(forms[0].expressions), strata)
    tasks = [
        Task(form, tile, grouping, threads)
        for form, grouping in zip(forms, groupings, strict=True)
        for tile in form.tiles()
    ]
    parts = (
        map(reduce_tile, tasks)
        if client is None
        else map_on_cluster(client, reduce_tile, map(Task.portable, tasks))
    )
    system = System(np.zeros(len(forms[0].expressions)), forms[0].grid.axes[groupings[0].held_out_axis].name)
    for part in track(parts, len(tasks), "Assembling tiles"):
        system.absorb(part)
    system.independent = (
        sum(form.independent for form in forms) * system.windows / (system.windows + system.touched)
    )
    return system


def reduce_tile(task: Task) -> System:
    windows = [np.array(span.windows) for span in task.tile]
    with thread_map(task.threads) as run:
        columns = task.form.columns(task.tile, run)
        values = columns.values.reshape(len(columns.values), -1)
        valid = np.flatnonzero(columns.valid)
        system = System(columns.magnitudes, windows=len(valid), touched=columns.valid.size - len(valid))
        labels = task.grouping.labels(windows)[valid]
        order = np.argsort(labels, kind="stable")
        distinct, firsts = np.unique(labels[order], return_index=True)

        def reduce_group(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            factor, noise = np.zeros((0, len(values) + 1)), np.zeros((len(values) + 1,) * 2)
            for start in range(0, len(members), ROWS_PER_FACTOR):
                chunk = values.take(members[start : start + ROWS_PER_FACTOR], axis=1)
                rows = np.ones((len(factor) + chunk.shape[1], len(values) + 1), order="F")
                rows[: len(factor)], rows[len(factor) :, :-1] = factor, chunk.real.T
                factor = triangular(rows)
                if task.form.noise:
                    imaginary = np.ascontiguousarray(chunk.imag)
                    noise[:-1, :-1] += imaginary @ imaginary.T
            return factor, noise

        groups = np.split(valid[order], firsts[1:]) if len(valid) else []
        for label, (factor, noise) in zip(distinct.tolist(), run(reduce_group, groups), strict=True):
            system.factors[Grouping.group(label)] = factor
            if task.form.noise:
                system.noise[Grouping.group(label)] = noise

    positions = [
        at[local] for at, local in zip(windows, np.unravel_index(valid, columns.valid.shape), strict=True)
    ]
    serial = np.ravel_multi_index(positions, [len(w.centres) for w in task.form.layout])
    kept = serial % task.grouping.keep_every == 0
    system.kept_rows.append(values.real if kept.sum() == values.shape[1] else values.real[:, valid[kept]])
    system.kept_positions.append(
        np.stack([np.full(len(valid), task.grouping.trajectory), *positions])[:, kept].astype(np.int32)
    )
    return system
