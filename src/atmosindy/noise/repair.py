"""A trajectory that mends its observations as it reads them, and serves the noise's twin mended alike.

Each block is read with a margin, so a point gets the same value however the record is cut up, and memory does
not grow with its length. Damage that no sample showed is looked for in each block as it streams past.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from atmosindy.grids.trajectory import Block, Trajectory
from atmosindy.noise import spikes
from atmosindy.noise.bridging import Bridges, Plan, choose_bridges, plan_bridges
from atmosindy.noise.gaussian import Noise
from atmosindy.noise.twins import Twins
from atmosindy.terms.stencils import difference_weights

# A value at an instant is worked out from the means over this many steps on each side of it.
TIMING_REACH = 2
# A point is an obstacle if it is missing in so many frames. At 70% missing, chance does that to 1 in 10⁶.
OBSTACLE_FRAMES = 40


@dataclass(frozen=True)
class Watch:
    """A cheap test of each block, so that only one that may be damaged is examined.

    Attributes:
        largest_step: A larger change from one sample to the next may be a spike.
        least_spike: How far beyond its neighbours a spike lies.
        gaps: Whether missing values may be gaps to bridge.
        found: The kinds of damage that have been mended so far.
    """

    largest_step: float
    least_spike: float
    gaps: bool
    found: set[str] = field(default_factory=set, compare=False)


@dataclass(frozen=True)
class Repair:
    """What is done to one variable.

    Attributes:
        noise: Its noise, from which the twin is drawn.
        least_spike: How far beyond its neighbours a spike lies, or None if it has no spikes.
        bridges: How its gaps are bridged, or None if they are not.
        obstacles: Where it is always missing, for each level that has such places, in the file's own order.
        timing: "held" if each value stands for the step after its time, "preceding" for the step before, or
            else "instant".
        watch: What to look for in the parts of the record that were not examined.
    """

    noise: Noise
    least_spike: float | None = None
    bridges: Bridges | None = None
    obstacles: Mapping[int, np.ndarray] = field(default_factory=dict)
    timing: str = "instant"
    watch: Watch | None = None

    @property
    def is_needed(self) -> bool:
        """Whether every block must be mended."""
        is_damaged = self.bridges is not None or self.least_spike is not None
        return is_damaged or self.timing != "instant" or bool(self.noise.twin)

    def margins(self, axes: int) -> np.ndarray:
        """How many samples beyond a block must be read, along each of so many `axes`."""
        margins = np.zeros(axes, int)
        if self.bridges:
            margins += self.bridges.margins
        if self.least_spike is not None:
            margins += 2 * spikes.REACH  # They are sought twice.
        if self.timing != "instant":
            margins[0] += TIMING_REACH
        return margins


def twin_name(variable: str) -> str:
    """The name under which a `variable`'s twin is read. No term can spell it."""
    return f"{variable} (twin)"


@dataclass(frozen=True, eq=False)
class Repaired(Trajectory):
    """A trajectory without spikes or short gaps, and with every value at an instant.

    Args:
        repairs: What is done to each variable.
        seed: Seeds the twins.
    """

    repairs: Mapping[str, Repair] = field(default_factory=dict)
    seed: tuple[int, ...] = (0,)
    # A twin is read just after its variable, and is mended in the same pass.
    _last_twin: dict[tuple[object, ...], np.ndarray] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, trajectory: Trajectory, repairs: Mapping[str, Repair], seed: tuple[int, ...]) -> Repaired:
        """Wrap a `trajectory`, with these `repairs` and this `seed`."""
        parts = {item.name: getattr(trajectory, item.name) for item in fields(Trajectory)}
        twins = {
            repair.noise.twin: trajectory.dataset[name]
            for name, repair in repairs.items()
            if repair.noise.twin
        }
        parts["dataset"] = trajectory.dataset.assign(twins)
        return cls(**parts, repairs=repairs, seed=seed)

    def read_levels(self, variable: str, block: Block, levels: range) -> np.ndarray:
        """Read as `Trajectory` does. A block that skips samples is not mended.

        Args:
            variable: The name of a variable, or of its twin.
            block: The indices along each axis of the grid.
            levels: Positions along `grid.levels`.
        """
        key = (variable, levels, *((indices[0], len(indices)) for indices in block))
        if (twin := self._last_twin.pop(key, None)) is not None:
            return twin
        owners = [name for name, repair in self.repairs.items() if variable in (name, repair.noise.twin)]
        if not owners or any((np.diff(indices) != 1).any() for indices in block):
            return super().read_levels(variable, block, levels)
        (owner,) = owners
        if not self.repairs[owner].is_needed:
            return self._watched(owner, block, levels, super().read_levels(variable, block, levels))
        values, *twins = self._mended(owner, block, levels)
        if variable != owner:
            return twins[0]
        values = self._watched(owner, block, levels, values)
        self._last_twin.clear()
        for twin in twins:
            self._last_twin[(twin_name(owner), *key[1:])] = twin
        return values

    def restricted(self, variables: Sequence[str], frames: range) -> Trajectory:
        """Keep some `variables` and `frames`, with the margin that mending them reads."""
        margin = max(repair.margins(len(self.grid.axes))[0] for repair in self.repairs.values())
        wider = range(max(frames.start - margin, 0), min(frames.stop + margin, len(self.grid.time)))
        return super().restricted(variables, wider)

    def _watched(self, variable: str, block: Block, levels: range, stored: np.ndarray) -> np.ndarray:
        """The `stored` values of a block, less any damage that shows in it. Nothing beyond it is read."""
        repair = self.repairs[variable]
        watch = repair.watch
        if watch is None or stored.shape[-1] <= 2 * spikes.REACH:
            return stored
        steps = np.diff(stored)
        if steps.max() <= watch.largest_step:  # A missing value fails this too.
            return stored
        has_jumps = np.fmax.reduce(steps, axis=None) > watch.largest_step
        positions = [axis.at(indices) for axis, indices in zip(self.grid.axes, block, strict=True)]
        mended = np.array(stored, order="C")
        for level, values in zip(levels, mended, strict=True):
            here = range(level, level + 1)
            others = (
                Trajectory.read_levels(self, name, block, here)[0]
                for name in self.repairs
                if name != variable and name in self.dataset
            )
            damaged = (
                spikes.damaged_values(values, watch.least_spike, others) if has_jumps else np.zeros(0, int)
            )
            gaps = find_gaps(values) & (watch.gaps and repair.bridges is None)
            if gaps.any() and (below_ground := self.below_ground(variable, block, here)) is not None:
                gaps &= ~below_ground[0]
            watch.found.update(
                kind for kind, seen in (("spikes", damaged.size), ("gaps", gaps.any())) if seen
            )
            gaps.reshape(-1)[damaged] = True
            if gaps.any():
                values[gaps] = np.nan
                bridges = repair.bridges or choose_bridges(values, positions, repair.noise.sigma)
                values[:] = plan_bridges(~np.isfinite(values), ~gaps, positions, bridges).apply(values)
        return mended

    def _mended(self, variable: str, block: Block, levels: range) -> list[np.ndarray]:
        """The variable's values, and then its twin's if it has one."""
        repair = self.repairs[variable]
        padded = self._padded(block, repair.margins(len(block)))
        inside = tuple(
            slice(indices[0] - wider[0], indices[-1] + 1 - wider[0])
            for indices, wider in zip(block, padded, strict=True)
        )
        positions = [axis.at(indices) for axis, indices in zip(self.grid.axes, padded, strict=True)]
        stored = super().read_levels(variable, padded, levels)
        below_ground = self.below_ground(variable, padded, levels)

        by_level = []
        for number, level in enumerate(levels):
            values = np.array(stored[number], order="C")
            if repair.least_spike is not None:
                values.reshape(-1)[spikes.find_spikes(values, repair.least_spike)] = np.nan
            obstacles = self._obstacles(repair, level, padded)
            if values.ndim > 1:
                obstacles = obstacles | blank_frames(values)
            if below_ground is not None:
                obstacles = obstacles | below_ground[number]
            plan = self._plan(repair, values, obstacles, positions)
            arrays = [plan.apply(values) if plan else values]
            if repair.noise.twin:
                twin = self._twin(variable, padded, level, arrays[0])
                arrays.append(plan.apply(twin) if plan else twin)
            if repair.timing != "instant":
                arrays = [at_instants(array, positions[0], repair.timing) for array in arrays]
            by_level.append([array[inside] for array in arrays])
        return [np.stack(arrays) for arrays in zip(*by_level, strict=True)]

    def _padded(self, block: Block, margins: np.ndarray) -> Block:
        """The block with its margins, which stop at an axis's ends and at gaps in time."""
        padded = []
        for axis, indices, margin in zip(self.grid.axes, block, margins, strict=True):
            first = indices[0] - margin
            stop = indices[-1] + 1 + margin
            if not axis.period:
                first = max(first, next(part.start for part in axis.segments if indices[0] in part))
                stop = min(stop, next(part.stop for part in axis.segments if indices[-1] in part))
            padded.append(np.arange(first, stop))
        return padded

    def _obstacles(self, repair: Repair, level: int, block: Block) -> np.ndarray:
        if level not in repair.obstacles:
            return np.zeros((), bool)
        axes = self.grid.axes[1:]
        stored = [axis.stored[indices % len(axis)] for axis, indices in zip(axes, block[1:], strict=True)]
        return np.asarray(repair.obstacles[level][np.ix_(*stored)])

    def _plan(
        self, repair: Repair, values: np.ndarray, obstacles: np.ndarray, positions: Sequence[np.ndarray]
    ) -> Plan | None:
        missing = ~np.isfinite(values)
        if repair.bridges is None or not missing.any():
            return None
        return plan_bridges(missing, obstacles, positions, repair.bridges)

    def _twin(self, variable: str, block: Block, level: int, values: np.ndarray) -> np.ndarray:
        noise = {name: repair.noise for name, repair in self.repairs.items()}
        # The further key keeps these draws apart from those of the variables that need no repair.
        twins = Twins(noise, list(noise), self.grid.shape, (*self.seed, 1))
        draws = twins.draw(variable, block, level)
        return np.asarray(draws * noise[variable].sigma_at(np.nan_to_num(values)), np.float32)


def blank_frames(values: np.ndarray) -> np.ndarray:
    """Mark the frames of `values` in which nothing was seen. They are gaps in time, and are not bridged."""
    return np.asarray(np.isnan(values).all(axis=tuple(range(1, values.ndim)), keepdims=True))


def find_gaps(values: np.ndarray) -> np.ndarray:
    """Mark the missing `values` that are neither land nor a whole frame, and so may be bridged."""
    missing = ~np.isfinite(values)
    gaps = np.asarray(missing & ~missing.all(axis=0))
    return gaps & ~blank_frames(values) if values.ndim > 1 and gaps.any() else gaps


def find_obstacles(trajectory: Trajectory, variable: str) -> dict[int, np.ndarray]:
    """Return where a variable is missing at every time, as on land, for each level that has such places.

    Args:
        trajectory: The data.
        variable: Its name in the dataset.

    Returns:
        Masks over space. They are in the file's own order, and so serve any part of the grid.
    """
    time, *space = trajectory.grid.axes
    block = [np.arange(len(axis)) for axis in space]
    frames = np.unique(np.linspace(0, len(time) - 1, OBSTACLE_FRAMES).astype(int))
    obstacles = {}
    for level in trajectory.grid.fitted if space else ():
        always_missing = np.ones(trajectory.grid.shape[1:], bool)
        for frame in frames:
            always_missing &= ~np.isfinite(trajectory.read(variable, [np.array([frame]), *block], level)[0])
            if not always_missing.any():
                break
        else:
            obstacles[level] = np.zeros([axis.stored.max() + 1 for axis in space], bool)
            obstacles[level][np.ix_(*(axis.stored for axis in space))] = always_missing
    return obstacles


def at_instants(values: np.ndarray, times: np.ndarray, timing: str) -> np.ndarray:
    """Turn means over time steps into values at the frames, by differentiating their running integral.

    Args:
        values: The means, with time first.
        times: The times of the frames.
        timing: "held" if each mean covers the step after its time, or "preceding" for the step before.
    """
    means = values[:-1] if timing == "held" else values[1:]
    count = min(2 * TIMING_REACH + 1, len(times))
    firsts = np.clip(np.arange(len(times)) - count // 2, 0, len(times) - count)
    nodes = firsts[:, None] + np.arange(count)
    slopes = difference_weights(times[nodes] - times[:, None], 1)
    # The mean over a step adds to the running integral at every later node.
    weights = np.cumsum(slopes[:, :0:-1], axis=1)[:, ::-1] * np.diff(times[nodes], axis=1)
    result = np.zeros(values.shape)
    for step in range(count - 1):
        result += weights[:, step].reshape(-1, *[1] * (values.ndim - 1)) * means[firsts + step]
    return result
