"""Lay a feeder out in the records of `kernels.multiphase.net`."""

import numpy as np

from mpopf.case.feeder import BASE_KVA, CONDUCTORS, NEUTRAL, PHASES, Connected, Feeder, Loads
from mpopf.case.table import Array, Selection
from mpopf.kernels.multiphase.net import BUS, CURVE, LEG, LOAD, POWER, RATING, WIRING, work_cells
from mpopf.kernels.runtime.allocation import allocate
from mpopf.methods.periods.blocks import places_among, set_ranges, set_tree, to_blocks
from mpopf.methods.periods.limit_places import LimitPlaces
from mpopf.models.curves import Curves
from mpopf.models.legs import Legs, write_laws
from mpopf.models.problem import Problem


def slots(phases: Array) -> Array:
    """The place of each phase among those that its bus has."""
    return np.cumsum(phases, axis=1) - 1


def _leg_records(problem: Problem, legs: Legs) -> Array:
    slot, records = slots(problem.feeder.buses.phases).ravel(), np.zeros(len(legs.owner), LEG)
    records["phase"], records["share"] = slot[legs.node], legs.share
    records["back"] = np.where(legs.back < 0, -1, slot[legs.back])
    return records


def wiring_records(problem: Problem, devices: Connected) -> Array:
    legs = Legs.of(devices, len(problem.feeder.buses))
    wirings = allocate((len(devices),), WIRING)
    wirings["count"] = np.bincount(legs.owner, minlength=len(devices))
    place = np.arange(len(legs.owner)) - np.searchsorted(legs.owner, legs.owner)
    wirings["legs"][legs.owner, place] = _leg_records(problem, legs)
    return wirings


def curve_records(problem: Problem, curves: Curves | None, buses: Array) -> tuple[Array, Array]:
    """In the order of their buses, and the place of each among `curves`."""
    order = np.argsort(curves.sensors.bus, kind="stable") if curves else np.zeros(0, int)
    records = allocate(order.shape, CURVE)
    if curves:
        records["law"] = curves.laws[order]
        records["wiring"] = wiring_records(problem, problem.feeder.pv.take(curves.plants[order]))
        records["sensors"] = wiring_records(problem, curves.sensors.take(order))
        records["sensors"]["legs"]["share"] /= curves.nominal[order, None]
        set_ranges(buses, "curve", curves.sensors.bus)
    return records, order


def load_records(problem: Problem, buses: Array) -> tuple[Array, Array]:
    """One for each leg, and its nominal power in each block of periods."""
    loads, power = _all_loads(problem)
    order = np.argsort(loads.bus, kind="stable")
    legs = Legs.of(loads.take(order), len(buses))
    loads, records = loads.take(order[legs.owner]), allocate(legs.owner.shape, LOAD)
    records["leg"] = _leg_records(problem, legs)
    write_laws(records, loads)
    set_ranges(buses, "load", loads.bus)
    by_leg = to_blocks(legs.split(power[order]))
    powers = allocate(by_leg.shape[:2], POWER)
    powers["p"], powers["q"] = by_leg.real, by_leg.imag
    return records, powers


def _all_loads(problem: Problem) -> tuple[Loads, Array]:
    """The loads, the PV that is not scheduled and the problem's extra power, per unit."""
    feeder, phase_count = problem.feeder, problem.feeder.phase_count
    plants, output = problem.fixed_injections()
    loads = feeder.loads
    if problem.approximate:  # constant power
        loads = loads.update(exponent_p=0, exponent_q=0, v_low=0, v_high=np.inf)
    tables, power = [loads], [problem.case.load_power() / BASE_KVA, -output]
    if len(plants):
        tables.append(Loads.of(len(plants), phase_count, p_kw=0, **vars(plants)))
    if problem.extra is not None:
        bus, phase = np.nonzero(problem.extra.any(axis=2) & feeder.buses.phases)
        tables.append(
            Loads.of(
                len(bus), phase_count, name="", bus=bus, phases=np.eye(phase_count)[phase], p_kw=0
            )
        )
        power.append(problem.extra[bus, phase])
    return loads.concat(*tables[1:]) if tables[1:] else loads, np.vstack(power)


def matrix_size(feeder: Feeder) -> int:
    """Half of `Net.wide`."""
    return max(feeder.phase_count, PHASES)


def packed(matrices: Array, rows: Array, columns: Array, size: int = CONDUCTORS) -> Array:
    """[n, size, size], with the rows and columns of the slots in use first and the rest zero."""
    count, phase_count = rows.shape
    packed = np.zeros((count, size, size), complex)
    first, second = (np.argsort(~phases, axis=1, kind="stable") for phases in (rows, columns))
    kept = matrices * rows[:, :, None] * columns[:, None, :]
    packed[:, :phase_count, :phase_count] = kept[
        np.arange(count)[:, None, None], first[:, :, None], second[:, None, :]
    ]
    return packed


def real_cells(matrices: Array) -> Array:
    parts = [[matrices.real, -matrices.imag], [matrices.imag, matrices.real]]
    return np.transpose(parts, (2, 3, 0, 4, 1)).reshape(-1, 4 * matrices.shape[1] ** 2)


def bus_records(problem: Problem, feeder: Feeder, places: LimitPlaces, varying: Array) -> Array:
    """`feeder` is the problem's, as its model sees it."""
    table, branches = feeder.buses, feeder.branches
    own, above = table.phases, table.phases[table.parent]
    buses, count = allocate(varying.shape, BUS), own.sum(axis=1)
    set_tree(buses, problem)
    buses["number"], buses["varying"] = np.arange(len(buses)), places_among(varying)
    buses["n"], buses["metered"] = 2 * count, branches.source_impedance
    buses["first_node"] = np.cumsum(count) - count
    buses["first_cell"] = np.cumsum(work_cells(2 * count)) - work_cells(2 * count)
    buses["has_load_shunt"] = table.shunt.any(axis=(1, 2)) | varying
    order = np.argsort(~own, axis=1, kind="stable")
    by_node = problem.limits.row, *places.voltages()
    for name, values in zip(("bands", "upper", "lower"), by_node, strict=True):
        buses[name][:, : feeder.phase_count] = np.take_along_axis(values, order[:, :PHASES], axis=1)
    limited, between = buses["limited"], table.ungrounded[:, None]
    limited["phase"], limited["share"] = np.arange(PHASES), np.where(between, 1 / 3, 1.0)
    limited["back"] = np.where(between, (np.arange(PHASES) + 1) % count[:, None], -1)
    buses["unbalance"], size = places.unbalances(), matrix_size(feeder)
    ratio = packed(branches.ratio, own, above, size)
    identity = np.eye(size) * (np.arange(size) < count[:, None, None])
    buses["plain"] = (own == above).all(axis=1) & (ratio == identity).all(axis=(1, 2)) & ~varying
    joined = (real_cells(ratio) != 0) | varying[:, None]
    buses["joined"][:, : 2 * size] = joined.reshape(-1, *2 * [2 * size]) @ (
        1 << np.arange(2 * size)
    )
    return buses


def matrix_cells(problem: Problem, feeder: Feeder, rows: Selection) -> Array:
    """The `Matrices` of these buses, [buses, cells]."""
    table, branches = feeder.buses, feeder.branches
    own, above, fed = table.phases[rows], table.phases[table.parent[rows]], table.parent >= 0
    total = table.shunt + branches.y_child
    np.add.at(total, table.parent[fed], branches.y_parent[fed])
    size, square = matrix_size(feeder), (branches.z, total, table.shunt)
    z, shunt, load_shunt = (packed(one[rows], own, own, size) for one in square)
    ratio = packed(branches.ratio[rows], own, above, size)
    cells = [real_cells(one) for one in (z, shunt, ratio, ratio.transpose(0, 2, 1), load_shunt)]
    current = np.zeros((len(own), size), complex)
    if problem.approximate:
        # To first order in power, a shunt draws Y·V + Y·V₀·conj(V − V₀) / conj(V₀).
        no_load, order = current.copy(), np.argsort(~own, axis=1, kind="stable")
        no_load[:, : own.shape[1]] = np.take_along_axis(
            problem.structure.no_load_voltage[rows], order, axis=1
        )
        current = (shunt @ no_load[:, :, None])[:, :, 0]
        factor = current / np.where(no_load != 0, no_load.conj(), 1)
        conjugating = np.tile([1, -1], 2 * size * size)  # the columns of imaginary parts
        cells[1] = cells[1] + real_cells(factor[:, :, None] * np.eye(size)) * conjugating
    return np.hstack([*cells, -current.view(float)])


def conductor_rows(feeder: Feeder, buses: Selection) -> Array:
    """`by_current` and `by_voltage` of each conductor, [2, buses, ends, conductors, slots]."""
    table, branches = feeder.buses, feeder.branches.take(buses)
    own, above = table.phases[buses], table.phases[table.parent[buses]]
    identity = np.broadcast_to(np.eye(own.shape[1]), branches.z.shape)
    by_current = [packed(branches.ratio.transpose(0, 2, 1), above, own), packed(identity, own, own)]
    by_voltage = [packed(branches.y_parent, above, above), packed(-branches.y_child, own, own)]
    rows = np.stack([np.stack(by_current, axis=1), np.stack(by_voltage, axis=1)])
    for end, slots_in_use in enumerate((above, own) if feeder.four_wire else ()):
        # The neutral is the last conductor, and carries back the currents of all slots.
        (bus,) = slots_in_use[:, NEUTRAL].nonzero()
        back = rows[:, bus, end].sum(axis=2) / branches.neutral_share[bus, None]
        rows[:, bus, end, slots_in_use[bus].sum(axis=1) - 1] = back
    return rows / branches.rating[:, :, None, None]


def rating_records(feeder: Feeder, buses: Array, places: LimitPlaces) -> tuple[Array, Array]:
    """One for each rated conductor at each end, but only one where both carry the same current.

    Also which conductors those are, [buses, ends, phases].
    """
    (limited,) = np.isfinite(feeder.branches.rating).any(axis=1).nonzero()
    rows, varying = conductor_rows(feeder, limited), buses["varying"][limited] >= 0
    rated = rows[0].any(axis=3)
    same = (rows[0, :, 1, :, None] == rows[0, :, 0, None]).all(axis=3).any(axis=2)
    rated[:, 1] &= ~same | (rows[1].any(axis=(1, 2, 3)) | varying)[:, None]
    row, end, phase = np.nonzero(rated)
    bus, rated = limited[row], np.zeros((len(buses), *rated.shape[1:]), bool)
    rated[bus, end, phase] = True
    ratings = allocate(bus.shape, RATING)
    ratings["bus"] = np.where(end, bus, feeder.buses.parent[bus])
    ratings["limit"], ratings["varying"] = places.ratings(bus), places_among(varying[row])
    conductors = np.ascontiguousarray(rows[:, row, end, phase])
    ratings["by_current"], ratings["by_voltage"] = conductors[..., None].view(float)
    set_ranges(buses, "rating", bus)
    return ratings, rated
