"""What a Dedalus run needs to work on one MPI rank or several."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np

    from atmosindy.experiments.simulators.recording import Frame


def allow_mpi_without_launcher() -> None:
    """Let Open MPI start in a process that no launcher started. Call this before Dedalus is imported.

    In a SLURM step, Open MPI would otherwise expect srun to have set up ranks.
    """
    if "OMPI_COMM_WORLD_SIZE" not in os.environ:
        os.environ.pop("SLURM_STEP_ID", None)
        os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")


def gather_grid(operand: Any) -> np.ndarray:
    """Evaluate an operand on the whole unpadded grid, and give every rank the result.

    Args:
        operand: A Dedalus field or operator, of which each rank holds a part.
    """
    field = operand.evaluate().copy()
    field.change_scales(1)
    return field.allgather_data("g").copy()


def on_first_rank(frames: Iterator[Frame], write: Callable[[Iterator[Frame]], None]) -> None:
    """Compute the frames on every rank, and write them on the first only.

    Args:
        frames: The simulation. Every rank must run through it, since the ranks exchange data.
        write: Consumes the frames and stores them.
    """
    from mpi4py import MPI  # Importing it starts MPI, which must wait for `allow_mpi_without_launcher`.

    if MPI.COMM_WORLD.rank == 0:
        write(frames)
    else:
        for _ in frames:
            pass
