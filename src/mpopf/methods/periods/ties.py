"""Lay a network's loops out in the records of `kernels.multiphase.loops`."""

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.multiphase.net import LOOP_BUS, TIE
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
    ties["place"] = problem.structure.on_loops.cumsum()[ends] - 1
    ties["map"] = real_cells(packed(maps, table.phases[np.tile(copies, 2)], table.phases[ends]))
    set_ranges(buses, "tie", ends)
    ties[:] = ties[np.argsort(ends, kind="stable")]
    return ties, int(sizes.sum())


def loop_bus_records(problem: Problem, buses: Array) -> tuple[Array, int]:
    """The `loop_buses`, each after its parent, and how many cells they need."""
    feeder, chosen = problem.feeder, np.zeros(0, int)
    if feeder.meshed:
        others = on_paths(feeder.buses.parent, feeder.batteries.bus) & ~problem.structure.on_loops
        chosen = np.r_[np.flatnonzero(problem.structure.on_loops), np.flatnonzero(others)]
    place = np.full(len(buses) + 1, -1)  # the last is for the parent of a root
    place[chosen] = np.arange(len(chosen))
    records, parent = allocate(chosen.shape, LOOP_BUS), buses["parent"][chosen]
    records["bus"], records["parent"] = chosen, place[parent]
    records["width"] = 2 * buses["n"][chosen]
    records["width_above"] = 2 * buses["n"][parent] * (parent >= 0)
    records["stride"] = np.maximum(records["width"], records["width_above"])
    records["first_row"] = records["width"].cumsum() - records["width"]
    cells = 2 * records["width"] * records["stride"]
    records["first_cell"] = cells.cumsum() - cells
    return records, int(cells.sum())
