"""Run a simulation by name, on MPI ranks where it can use them."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from atmosindy.experiments.simulators.ranks import allow_mpi_without_launcher
from atmosindy.runtime.atomic import PathLike
from atmosindy.runtime.errors import InputError
from atmosindy.runtime.progress import logger

if TYPE_CHECKING:
    from atmosindy.forecast.integration import Integrator
    from atmosindy.forecast.problem import Problem

SIMULATIONS = {
    "barotropic": ("barotropic", "simulate_barotropic"),
    "burgers": ("burgers", "simulate_burgers"),
    "held_suarez": ("held_suarez", "simulate_held_suarez"),
    "jet": ("shallow_water", "simulate_jet"),
    "boundary_layer": ("boussinesq", "simulate_boundary_layer"),
}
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
    """The `dedalus` integrator. MPI must be set up before Dedalus is imported."""
    allow_mpi_without_launcher()
    from atmosindy.experiments.simulators.in_dedalus import InDedalus

    return InDedalus(problem)


def _private_network() -> list[str]:
    """A prefix that leaves a command only loopback, or none where the system allows no such thing.

    Open MPI's launcher listens on every interface, whichever it is told to use.
    """
    prefix = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    allowed = (
        shutil.which("unshare") and subprocess.run([*prefix, "true"], capture_output=True).returncode == 0
    )
    return prefix if allowed else []


def simulate(path: PathLike, kind: str, settings: Mapping[str, Any], ranks: int = 1) -> None:
    if ranks == 1 or kind not in IN_DEDALUS:
        allow_mpi_without_launcher()
        module, function = SIMULATIONS[kind]
        getattr(import_module(f"atmosindy.experiments.simulators.{module}"), function)(path, **settings)
        return
    # `-m mpi4py` aborts every rank when one fails, where the others would wait for ever.
    command = [
        *_private_network(),
        "mpiexec",
        "-n",
        str(ranks),
        sys.executable,
        "-m",
        "mpi4py",
        "-m",
        __name__,
    ]
    command += [os.fspath(path), kind, json.dumps(dict(settings))]
    environment = _OPEN_MPI | dict(os.environ) | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as run:
        for line in run.stdout or ():
            if "subsystems" not in line:
                logger.info(line.rpartition(":: ")[2].rstrip())
    if run.returncode:
        raise InputError(
            f"The simulation failed on {ranks} MPI ranks. See the log, or give its rule one thread."
        )


if __name__ == "__main__":
    simulate(sys.argv[1], sys.argv[2], json.loads(sys.argv[3]))
