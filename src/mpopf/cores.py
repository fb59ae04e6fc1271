"""The threads, memory and MPI ranks that this process was granted."""

import math
import os
import re
import resource
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpopf.case.errors import InputError

FEW_BYTES = 2e8  # less than the imports take; asking what is free would slow a small solve
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "RAYON_NUM_THREADS",
)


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


def free_bytes() -> float:
    """What we may still allocate: within the machine, a container, a SLURM job and `ulimit -v`."""
    try:
        text = Path("/proc/meminfo").read_text() + Path("/proc/self/status").read_text()
    except OSError:
        return math.inf
    sizes = {name: 1024 * int(size) for name, size in re.findall(r"(\w+):\s+(\d+) kB", text)}
    granted = [sizes.get("MemTotal", math.inf) + sizes.get("SwapTotal", 0), *_cgroup_limits()]
    granted += [2**20 * megabytes for megabytes in _counts(("SLURM_MEM_PER_NODE",))]
    free = min(granted) - sizes.get("RssAnon", 0)
    addresses = resource.getrlimit(resource.RLIMIT_AS)[0]
    if addresses == resource.RLIM_INFINITY:
        return free
    return min(free, addresses - sizes.get("VmSize", 0))


def _cgroup_limits() -> list[int]:
    """Of our control group and those above it, in either version of the interface."""
    limits = []
    with suppress(OSError):
        groups = Path("/proc/self/cgroup").read_text()
        for controller, group in re.findall(r"(?m)^\d+:(memory|):/(.*)$", groups):
            name = "memory.limit_in_bytes" if controller else "memory.max"
            for folder in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):  # `max` stands for no limit
                    limits.append(int(Path("/sys/fs/cgroup", controller, folder, name).read_text()))
    return limits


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


def mpi_ranks(job: object = None, asked: bool | None = None) -> Any:
    """The communicator, if a launcher started several of us for one and the same `job`.

    The tasks of an `srun` are often a farm of separate solves, so they are no error without MPI.
    """
    count = max(_counts(("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")), default=1)
    tasks = max(_counts(("SLURM_STEP_NUM_TASKS",)), default=1)
    if asked or "PMIX_RANK" in os.environ:  # which states no size
        count = max(count, tasks)
    if count == 1 or asked is False:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        problem = "; install mpopf[mpi] to use them"
    else:
        if (ranks := MPI.COMM_WORLD).size > 1:
            return ranks if asked or len(set(ranks.allgather(job))) == 1 else None
        problem = ", but not by the MPI that mpi4py uses"
    if tasks == count and not asked:
        return None
    raise InputError(f"{count} ranks were launched{problem}")
