"""Lay a network's loops out in the records of `kernels.multiphase.loops`."""

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.multiphase.net import TIE
from mpopf.kernels.runtime.allocation import allocate
from mpopf.methods.periods.blocks import set_ranges
from mpopf.methods.periods.phase_records import packed, real_cells
from mpopf.models.problem import Problem
from mpopf.models.topology import on_paths


def tie_records(problem: Problem, buses: Array) -> tuple[Array, int]:
    """Both ends of each tie, in the order of their buses, and the number of their unknowns."""
    table = problem.feeder.buses
    copies = np.flatnonzero(table.twin >= 0)
    ends, sizes = np.r_[copies, table.twin[copies]], 2 * buses["n"][copies]
    factors = np.r_[np.ones(len(copies)), -table.rotation[copies]]
    maps = factors[:, None, None] * np.eye(problem.feeder.phase_count)
    ties = allocate(ends.shape, TIE)
    ties["first"], ties["n"] = np.tile(sizes.cumsum() - sizes, 2), np.tile(sizes // 2, 2)
    ties["moves"] = np.arange(len(ends)) < len(copies)
    ties["map"] = real_cells(packed(maps, table.phases[np.tile(copies, 2)], table.phases[ends]))
    set_ranges(buses, "tie", ends)
    ties[:] = ties[np.argsort(ends, kind="stable")]
    return ties, int(sizes.sum())


def loop_paths(problem: Problem) -> tuple[Array, Array]:
    """The buses from the ties up to the roots; and those with the buses from the batteries up."""
    feeder = problem.feeder
    if not feeder.meshed:
        return np.zeros(0, int), np.zeros(0, int)
    on_loops = problem.on_loops
    to_batteries = on_loops | on_paths(feeder.buses.parent, feeder.batteries.bus)
    return np.flatnonzero(on_loops), np.flatnonzero(to_batteries)
