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
from atmosindy.weak.columns import UNDEFINED, Columns, columns_of
from atmosindy.weak.form import WeakForm
from atmosindy.weak.system import Grouping, System, group_windows, triangular
from atmosindy.weak.tiles import Tile
from atmosindy.weak.windows import count_windows

# A QR of more rows than this leaves the cache.
ROWS_PER_FACTOR = 2048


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
    order = np.argsort(labels, kind="stable")
    distinct, firsts = np.unique(labels[order], return_index=True)

    def reduce_group(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        factor, noise = np.zeros((0, len(values) + 1)), np.zeros((len(values) + 1,) * 2)
        for start in range(0, len(members), ROWS_PER_FACTOR):
            chunk = values.take(members[start : start + ROWS_PER_FACTOR], axis=1)
            rows = np.ones((len(factor) + chunk.shape[1], len(values) + 1), order="F")
            rows[: len(factor)], rows[len(factor) :, :-1] = factor, chunk.real.T
            factor = triangular(rows)
            if form.noise:
                imaginary = np.ascontiguousarray(chunk.imag)
                noise[:-1, :-1] += imaginary @ imaginary.T
        return factor, noise

    groups = np.split(valid[order], firsts[1:]) if len(valid) else []
    for label, (factor, noise) in zip(distinct.tolist(), run(reduce_group, groups), strict=True):
        system.factors[Grouping.group(label)] = factor
        if form.noise:
            system.noise[Grouping.group(label)] = noise

    layer, *local = np.unravel_index(valid, shape)
    positions = [*(at[index] for at, index in zip(windows, local, strict=True)), layer]
    serial = np.ravel_multi_index(positions, [*(len(w.centres) for w in form.layout), shape[0]])
    kept = serial % grouping.keep_every == 0
    system.kept_rows.append(values.real if kept.sum() == values.shape[1] else values.real[:, valid[kept]])
    system.kept_positions.append(
        np.stack([np.full(len(valid), grouping.trajectory), *positions])[:, kept].astype(np.int32)
    )
    return system
