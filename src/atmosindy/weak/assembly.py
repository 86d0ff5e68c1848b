"""Assemble a system tile by tile, here or on a Dask cluster."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from atmosindy.runtime.progress import track
from atmosindy.runtime.threads import Map, thread_map
from atmosindy.weak.cluster import map_on_cluster
from atmosindy.weak.fast.columns import Columns, columns_of
from atmosindy.weak.fast.factors import reduce_rows
from atmosindy.weak.form import UNDEFINED, WeakForm
from atmosindy.weak.grouping import Grouping, group_windows
from atmosindy.weak.system import System
from atmosindy.weak.tiles import Tile
from atmosindy.weak.windows import count_windows


@dataclass(frozen=True, eq=False)
class Task:
    """The work on one tile of one trajectory.

    Attributes:
        form: What to integrate.
        tile: The windows to integrate over.
        groupings: The groups into which the rows fall, for each equation.
        threads: How many threads to use, or None for the default.
    """

    form: WeakForm
    tile: Tile
    groupings: list[Grouping]
    threads: int | None

    def portable(self) -> Task:
        """Return the task with only the data that it needs, to send to a cluster.

        It gets one thread, because a Dask worker runs a separate task on each of its threads.
        """
        frames = self.tile[0].samples
        trajectory = self.form.trajectory.restricted(list(self.form.levels_to_read), frames)
        return replace(self, form=replace(self.form, trajectory=trajectory), threads=1)


def assemble(
    forms: Sequence[WeakForm], threads: int | None = None, client: Any = None, vary: str | None = None
) -> list[System]:
    """Assemble the linear system of each equation, in one pass over the data.

    Args:
        forms: The weak form on each trajectory. All have the same sets of columns.
        threads: How many threads to use on this machine, or None for the default.
        client: A Dask client on which to run the tiles, or None to run them here.
        vary: "latitude" keeps the rows of each band of latitude apart. Otherwise the strata are the layers.

    Returns:
        A system for each set of columns, with the rows of all trajectories.
    """
    layouts = [form.layout for form in forms]
    column_sets = forms[0].sets
    groupings_by_equation = []
    systems = []
    for column_set in column_sets:
        column_count = len(column_set.expressions)
        # The equations share the memory that is allowed for kept rows.
        groupings = group_windows(layouts, column_set.layers, column_count * len(column_sets), vary)
        groupings_by_equation.append(groupings)
        held_out_axis = forms[0].grid.axes[groupings[0].held_out_axis]
        systems.append(System(np.zeros(column_count), held_out_axis.name, strata=groupings[0].strata))

    tasks: list[Task] = []
    for trajectory_index, form in enumerate(forms):
        form_groupings = [groupings[trajectory_index] for groupings in groupings_by_equation]
        tasks.extend(Task(form, tile, form_groupings, threads) for tile in form.tiles())

    results: Iterator[list[System]]
    if client is None:
        results = map(reduce_tile, tasks)
    else:
        results = map_on_cluster(client, reduce_tile, map(Task.portable, tasks))
    for tile_systems in track(results, len(tasks), "Assembling tiles"):
        for system, tile_system in zip(systems, tile_systems, strict=True):
            system.absorb(tile_system)

    independent = sum(math.prod(form.independent) for form in forms)
    for system in systems:
        system.noise_at_most = any(noise.at_most for noise in forms[0].noise.values())
        # The fullest layer counts: a level that is missing altogether takes nothing from the others' worth.
        system.independent = independent * max(system.by_layer) / count_windows(layouts)
    return systems


def reduce_tile(task: Task) -> list[System]:
    """Integrate over the windows of one tile, and return the system of those rows for each equation.

    Args:
        task: The tile, and what to integrate on it.
    """
    systems = [System(np.zeros(len(column_set.expressions))) for column_set in task.form.sets]
    with thread_map(task.threads) as run:
        for columns in columns_of(task.form, task.tile, run):
            grouping = task.groupings[columns.equation]
            systems[columns.equation].absorb(_system_of(columns, task.form, grouping, run))
    return systems


def _system_of(columns: Columns, form: WeakForm, grouping: Grouping, run: Map) -> System:
    """Reduce the usable rows of these columns to a triangular factor for each group."""
    layer_count = len(columns.flaws)
    windows = [np.array(along_axis) for along_axis in columns.windows]
    values = columns.values.reshape(len(columns.values), -1)
    is_usable = columns.flaws == 0
    usable = np.flatnonzero(is_usable)
    system = System(
        columns.magnitudes,
        by_layer=is_usable.reshape(layer_count, -1).sum(axis=1),
        undefined=int((columns.flaws == UNDEFINED).sum()),
    )

    rows_by_label = _split_by_label(usable, grouping.labels(windows, layer_count)[usable])
    reduced = reduce_rows(values, list(rows_by_label.values()), run)
    for label, (factor, noise) in zip(rows_by_label, reduced, strict=True):
        group = Grouping.group(label)
        system.factors[group] = factor
        if noise is not None:
            system.noise[group] = noise

    rows = values.real
    positions = _row_positions(grouping.trajectory, windows, layer_count)
    if grouping.keep_every > 1 or len(usable) < rows.shape[1]:
        # Rows are numbered over the whole trajectory, so that the same ones are kept however it is tiled.
        counts = [*(len(along_axis.centres) for along_axis in form.layout), layer_count]
        row_numbers = np.ravel_multi_index(tuple(positions[1:, usable]), counts)
        kept = usable[row_numbers % grouping.keep_every == 0]
        positions = positions[:, kept]
        rows = rows[:, kept]
    system.kept_rows.append(rows)
    system.kept_positions.append(positions)
    return system


def _split_by_label(rows: np.ndarray, labels: np.ndarray) -> dict[int, np.ndarray]:
    """Return the rows that bear each label, in order of label."""
    sorted_rows = rows[np.argsort(labels, kind="stable")]
    sizes = np.bincount(labels)
    ends = np.cumsum(sizes)
    starts = ends - sizes
    return {label: sorted_rows[starts[label] : ends[label]] for label in np.flatnonzero(sizes).tolist()}


def _row_positions(trajectory: int, windows: list[np.ndarray], layer_count: int) -> np.ndarray:
    """Return where each row lies, as an array with a column (trajectory, window on each axis..., layer)."""
    layer, *window_indices = np.ix_(np.arange(layer_count), *windows)
    coordinates: list[Any] = [trajectory, *window_indices, layer]
    positions = np.empty((len(coordinates), layer_count, *map(len, windows)), np.int32)
    for index, coordinate in enumerate(coordinates):
        positions[index] = coordinate
    return positions.reshape(len(coordinates), -1)
