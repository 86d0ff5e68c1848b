"""Run a simulation by name, on MPI ranks where it can use them."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from atmosindy.experiments.simulators.ranks import allow_mpi_without_launcher
from atmosindy.runtime.atomic import PathLike
from atmosindy.runtime.errors import InputError
from atmosindy.runtime.progress import logger

if TYPE_CHECKING:
    from atmosindy.forecast.integrators import Integrator
    from atmosindy.forecast.problem import Problem

# Kind → (module, function). A module is imported only when it is run, because its solver is slow to load.
SIMULATIONS = {
    "barotropic": ("barotropic", "simulate_barotropic"),
    "burgers": ("burgers", "simulate_burgers"),
    "held_suarez": ("held_suarez", "simulate_held_suarez"),
    "jet": ("shallow_water", "simulate_jet"),
    "boundary_layer": ("boussinesq", "simulate_boundary_layer"),
}
# The kinds that can run on several MPI ranks.
IN_DEDALUS = ("jet", "boundary_layer")
# All ranks share one machine, on cores that Snakemake or SLURM has already set aside.
_OPEN_MPI = {
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_oob_tcp_if_include": "127.0.0.1/8",
    # Open MPI 5 has another launcher, with variables of its own.
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "PRTE_MCA_oob_tcp_if_include": "127.0.0.1/8",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


def dedalus_integrator(problem: Problem) -> Integrator:
    """Build the `dedalus` integrator, having first set up MPI, which Dedalus starts when it is imported.

    Args:
        problem: The forecast to integrate.
    """
    allow_mpi_without_launcher()
    from atmosindy.experiments.simulators.in_dedalus import InDedalus

    return InDedalus(problem)


def _private_network() -> list[str]:
    """Return a prefix that confines a command to the loopback network, or [] if the system forbids that.

    Open MPI's launcher listens on every interface, whichever it is told to use.
    """
    prefix = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    if not shutil.which("unshare"):
        return []
    attempt = subprocess.run([*prefix, "true"], capture_output=True)
    if attempt.returncode != 0:
        return []
    return prefix


def simulate(path: PathLike, kind: str, settings: Mapping[str, Any], ranks: int = 1) -> None:
    """Run a simulation and write its record.

    Args:
        path: The NetCDF file to write.
        kind: A key of `SIMULATIONS`.
        settings: The keyword arguments of that simulation's function.
        ranks: The number of MPI ranks. Only the kinds of `IN_DEDALUS` use more than one.
    """
    if ranks == 1 or kind not in IN_DEDALUS:
        _simulate_in_this_process(path, kind, settings)
    else:
        _simulate_on_ranks(path, kind, settings, ranks)


def _simulate_in_this_process(path: PathLike, kind: str, settings: Mapping[str, Any]) -> None:
    allow_mpi_without_launcher()
    module_name, function_name = SIMULATIONS[kind]
    module = import_module(f"atmosindy.experiments.simulators.{module_name}")
    simulator = getattr(module, function_name)
    simulator(path, **settings)


def _simulate_on_ranks(path: PathLike, kind: str, settings: Mapping[str, Any], ranks: int) -> None:
    """Run this module as a script on every rank, and pass what the ranks print on to the log."""
    launcher = [*_private_network(), "mpiexec", "-n", str(ranks)]
    # `-m mpi4py` aborts every rank when one fails, where the others would wait for ever.
    script = [sys.executable, "-m", "mpi4py", "-m", __name__]
    arguments = [os.fspath(path), kind, json.dumps(dict(settings))]
    command = launcher + script + arguments
    environment = _OPEN_MPI | dict(os.environ) | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    # In a conda environment the package is not installed, but found beside the workflow's scripts.
    source = str(Path(__file__).resolve().parents[3])
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, [environment.get("PYTHONPATH"), source]))
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as run:
        assert run.stdout is not None
        for line in run.stdout:
            if "subsystems" in line:  # Dedalus's reports on building its matrices.
                continue
            # Dedalus starts each line with the time, the rank and the level, and then ":: ".
            _, _, message = line.rpartition(":: ")
            logger.info(message.rstrip())
    if run.returncode:
        raise InputError(
            f"The simulation failed on {ranks} MPI ranks. See the log, or give its rule one thread."
        )


if __name__ == "__main__":
    simulate(sys.argv[1], sys.argv[2], json.loads(sys.argv[3]))
