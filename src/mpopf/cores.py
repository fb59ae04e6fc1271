"""The threads and MPI ranks that this process was granted."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from mpopf.case.errors import InputError

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "RAYON_NUM_THREADS",
)
_RANK_COUNTS = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def _counts(names: tuple[str, ...]) -> list[int]:
    values = (os.environ.get(name, "") for name in names)
    return [int(value) for value in values if value.isdecimal() and int(value) > 0]


def granted_threads() -> int:
    """The cores that we may run on, within what a scheduler or Snakemake allows."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    sharing = max(_counts(("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE")), default=1)
    return min(
        [max((cores or 1) // sharing, 1), *_counts(("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS"))]
    )


def confine_libraries(threads: int) -> None:
    """For a process of our own, before the numerical libraries start their thread pools."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1") | {"RAYON_NUM_THREADS": str(threads)})


def map_in_threads(
    threads: int, function: Callable[..., Any], *columns: Iterable[Any]
) -> list[Any]:
    """For work that Python hands to a library piece by piece. Kernels have their own threads."""
    if threads == 1:
        return list(map(function, *columns))
    with ThreadPoolExecutor(threads, "mpopf") as pool:
        return list(pool.map(function, *columns))


def mpi_ranks() -> Any:
    """The communicator, if a launcher started more than one of us."""
    count = max(_counts(_RANK_COUNTS), default=1)
    if count == 1:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(f"{count} ranks were launched; install mpopf[mpi] to use them") from error
    if MPI.COMM_WORLD.size == 1:
        raise InputError(f"{count} ranks were launched, but not by the MPI that mpi4py uses")
    return MPI.COMM_WORLD
