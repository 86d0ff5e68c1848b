"""Assemble a system tile by tile, here or on a Dask cluster."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from atmosindy.runtime.progress import track
from atmosindy.runtime.threads import Map, thread_map
from atmosindy.weak.cluster import map_on_cluster
from atmosindy.weak.fast.columns import UNDEFINED, Columns, columns_of
from atmosindy.weak.fast.factors import reduce_rows
from atmosindy.weak.form import WeakForm
from atmosindy.weak.system import Grouping, System, group_windows
from atmosindy.weak.tiles import Tile
from atmosindy.weak.windows import count_windows


@dataclass(frozen=True, eq=False)
class Task:
    form: WeakForm
    tile: Tile
    groupings: list[Grouping]  # one for each equation
    threads: int | None

    def portable(self) -> Task:
        """With only the data it needs, and one thread: a Dask worker runs a task on each of its own."""
        trajectory = self.form.trajectory.restricted(list(self.form.reads), self.tile[0].samples)
        return replace(self, form=replace(self.form, trajectory=trajectory), threads=1)


def assemble(
    forms: Sequence[WeakForm], threads: int | None = None, client: Any = None, vary: str | None = None
) -> list[System]:
    """A system for each set of columns, from one pass. Strata are levels, or latitudes."""
    layouts, sets = [form.layout for form in forms], forms[0].sets
    groupings = [group_windows(layouts, one.layers, len(one.expressions) * len(sets), vary) for one in sets]
    tasks = [
        Task(form, tile, [one[index] for one in groupings], threads)
        for index, form in enumerate(forms)
        for tile in form.tiles()
    ]
    parts = (
        map(reduce_tile, tasks)
        if client is None
        else map_on_cluster(client, reduce_tile, map(Task.portable, tasks))
    )
    systems = [
        System(
            np.zeros(len(one.expressions)), forms[0].grid.axes[first.held_out_axis].name, strata=first.strata
        )
        for one, (first, *_) in zip(sets, groupings, strict=True)
    ]
    for part in track(parts, len(tasks), "Assembling tiles"):
        for system, addition in zip(systems, part, strict=True):
            system.absorb(addition)
    independent = sum(math.prod(form.independent) for form in forms)
    for system in systems:
        system.noise_at_most = any(one.at_most for one in forms[0].noise.values())
        # A level that is missing altogether takes nothing from what the others are worth.
        system.independent = independent * max(system.by_layer) / (count_windows(layouts))
    return systems


def reduce_tile(task: Task) -> list[System]:
    systems = [System(np.zeros(len(one.expressions))) for one in task.form.sets]
    with thread_map(task.threads) as run:
        for columns in columns_of(task.form, task.tile, run):
            systems[columns.equation].absorb(
                _reduce(columns, task.form, task.groupings[columns.equation], run)
            )
    return systems


def _reduce(columns: Columns, form: WeakForm, grouping: Grouping, run: Map) -> System:
    windows, shape = list(map(np.array, columns.windows)), columns.flaws.shape
    values, valid = columns.values.reshape(len(columns.values), -1), np.flatnonzero(columns.flaws == 0)
    system = System(
        columns.magnitudes,
        by_layer=(columns.flaws == 0).reshape(shape[0], -1).sum(axis=1),
        undefined=int((columns.flaws == UNDEFINED).sum()),
    )
    labels = grouping.labels(windows, shape[0])[valid]
    sizes, members = np.bincount(labels), valid[np.argsort(labels, kind="stable")]
    distinct, ends = np.flatnonzero(sizes), np.cumsum(sizes)
    groups = [members[ends[label] - sizes[label] : ends[label]] for label in distinct]
    for label, (factor, noise) in zip(distinct.tolist(), reduce_rows(values, groups, run), strict=True):
        system.factors[Grouping.group(label)] = factor
        if noise is not None:
            system.noise[Grouping.group(label)] = noise

    # (trajectory, window along each axis, layer) of each row
    layer, *local = np.ix_(np.arange(shape[0]), *windows)
    positions = np.empty((len(local) + 2, *shape), np.int32)
    for along, values_along in zip(positions, (grouping.trajectory, *local, layer), strict=True):
        along[...] = values_along
    positions, rows = positions.reshape(len(positions), -1), values.real
    if grouping.keep_every > 1 or len(valid) < rows.shape[1]:
        counts = [*(len(w.centres) for w in form.layout), shape[0]]
        kept = valid[np.ravel_multi_index(tuple(positions[1:, valid]), counts) % grouping.keep_every == 0]
        positions, rows = positions[:, kept], rows[:, kept]
    system.kept_rows.append(rows)
    system.kept_positions.append(positions)
    return system
