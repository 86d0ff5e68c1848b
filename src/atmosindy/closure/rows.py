"""The rows on which a closure is fitted. Each kind is a weak form with other test functions.

Points are dominated by the grid scale, where the forcing dissipates. The small return of energy to large
scales is what matters when the model runs, and only these see it:

- Gaussian test functions of width σ about every point. By Parseval, they weigh each wave by exp(−σ²k²).
- The state itself in one ring of wavenumber, summed over time. With the field that gives the transfer of its
  variance, which for a vorticity is the enstrophy. With the streamfunction it gives that of the energy.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from atmosindy.grids.trajectory import Trajectory
from atmosindy.runtime.progress import track
from atmosindy.terms.algebra import Expression
from atmosindy.terms.frames import terms_on_frames

# In cells: a point, the shortest wave that a model keeps, and twice that.
WIDTHS = (0, 1.5, 3)
POINTS = "points"
WINDOWS = [f"windows of σ = {width:g} cells" if width else POINTS for width in WIDTHS]
# The snapshots are dealt into so many stretches of time, for a jackknife and for holding out.
BLOCKS = 6


class ClosureRows:
    """The sums over the snapshots of each block, from which the moments of every kind of row follow.

    Args:
        runs: Each trajectory, with its candidates, the forcing, the advected field and the relative
            vorticity.
        has_energy: Whether the field is a vorticity, so that the streamfunction gives the transfer of energy.

    Attributes:
        snapshots: How many were used.
    """

    def __init__(self, runs: Sequence[tuple[Trajectory, list[Expression]]], has_energy: bool) -> None:
        grid = runs[0][0].grid
        shape = grid.shape[-2:]
        ky, kx = np.meshgrid(np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1]), indexing="ij")
        self._wavenumbers = 2 * np.pi * np.hypot(kx, ky).ravel()  # per cell
        # The transform holds half the waves.
        self._counts = np.where((kx > 0) & (kx < 0.5), 2.0, 1.0).ravel()
        rings = np.rint(self._wavenumbers * min(shape) / (2 * np.pi)).astype(int)
        self._in_ring = (rings == np.arange(rings.max() + 1)[:, None]) * self._counts
        # Along an axis with ends, a bump takes the fields smoothly to zero.
        bumps = [np.ones(len(axis)) if axis.period else np.hanning(len(axis)) for axis in grid.axes[-2:]]
        self._taper = np.sqrt(np.outer(*bumps))

        chosen = [
            (number, frame) for number, (run, _) in enumerate(runs) for frame in range(len(run.grid.time))
        ]
        self.snapshots = len(chosen)
        blocks = min(BLOCKS, len(chosen))
        columns = len(runs[0][1]) - 2
        self._grams = np.zeros((blocks, len(WIDTHS), len(grid.fitted), columns, columns))
        self._transfers = np.zeros((blocks, 1 + has_energy, len(grid.fitted), len(self._in_ring), columns))
        for position, (number, frame) in enumerate(track(chosen, len(chosen), "Snapshots")):
            values = terms_on_frames(*runs[number], range(frame, frame + 1))[:, 0]
            self._add(position * blocks // len(chosen), values)

    @property
    def blocks(self) -> int:
        """The number of blocks."""
        return len(self._grams)

    def _add(self, block: int, values: np.ndarray) -> None:
        values = np.where(np.isfinite(values).all(axis=0), values, 0) * self._taper
        *columns, field, vorticity = np.fft.rfft2(values).reshape(*values.shape[:2], -1)
        spectra = np.stack(columns, axis=-1)  # (layer, wave, column)
        for number, width in enumerate(WIDTHS):
            weighted = spectra * (self._counts * np.exp(-((width * self._wavenumbers) ** 2)))[:, None]
            self._grams[block, number] += (spectra.conj().mT @ weighted).real
        streamfunction = -vorticity / np.where(self._wavenumbers > 0, self._wavenumbers**2, np.inf)
        for number, state in enumerate((field, streamfunction)[: self._transfers.shape[1]]):
            self._transfers[block, number] += self._in_ring @ (state.conj()[..., None] * spectra).real

    def moments(self, blocks: Sequence[int]) -> dict[str, np.ndarray]:
        """Return each kind's [G b]ᵀ[G b] over some `blocks`, as (layer, column, column), with ‖b‖ = 1."""
        grams = self._grams[list(blocks)].sum(axis=0)
        transfers = self._transfers[list(blocks)].sum(axis=0)
        kinds = dict(zip(WINDOWS, grams, strict=True))
        carried = ("enstrophy", "energy") if len(transfers) > 1 else ("variance",)
        kinds |= {
            f"the transfer of {name}": rows.mT @ rows for name, rows in zip(carried, transfers, strict=True)
        }
        return {name: gram / np.maximum(gram[:, -1:, -1:], 1e-300) for name, gram in kinds.items()}
