"""Backward-forward sweeps, eight periods at once.

The network without its loads and devices is a linear system in voltages and currents, whose sparse
LU factors are made once. A sweep finds the currents that the legs draw at the last voltages, and
solves that system for them. On a tree, L sums the currents towards the source and U drops the
voltages away from it.
"""

from typing import NamedTuple

from mpopf.kernels.flow.curves import (
    FIRST_SHARE,
    PLANT_CELLS,
    Curved,
    follow_curves,
    hand_to_legs,
    report_answers,
    take_offers,
)
from mpopf.kernels.load_law import LAW, load_factor
from mpopf.kernels.pairs import Pair, conj, get, minus, plus, put, scale, square, times
from mpopf.kernels.runtime.jit import In, Out, Part, inline, kernel, routine
from mpopf.kernels.runtime.lanes import LANES, Lanes, every, maximum, spread, sqrt
from mpopf.kernels.runtime.records import Record, Rows, cells, load, record, rows, skip, store

MOST_SWEEPS, MOST_SWEEPS_WITH_CURVES = 300, 2000
ENTRY = record(row=int, column=int, real=float, imag=float)
# A leg lies between the unknowns `at` and `back`. Its current leaves the equation `out`, and enters
# `into` or, if that is −1, the ground. It draws this `share` of a row of a table of `Powers`.
LEG = record(
    **dict.fromkeys(("at", "back", "out", "into", "table", "owner"), int),
    **dict.fromkeys(("share", *LAW), float),
)
_load_factor = inline(load_factor)


class System(NamedTuple):
    """Vectors have one entry more than the system has unknowns. It stands for ground."""

    lower: In  # these two add `real + j·imag` times the entry `column` to the entry `row`
    upper: In
    per_pivot: In  # which scales the vector between them
    source: In  # the right-hand side without load
    no_load: In  # and its solution
    legs: In
    nodes: In  # [nodes, 4]: the row in `Out` arrays; the voltage, the current and its equation


class Powers(NamedTuple):
    """[elements, periods]"""

    load_p: In
    load_q: In
    pv_p: In
    pv_q: In
    battery_p: In
    battery_q: In


class Changes(NamedTuple):
    """What taps, capacitors and sources add to the right-hand side, for a unit of an unknown."""

    entries: In
    real: In  # [entries, periods]
    imag: In


class Solved(NamedTuple):
    """[buses·K, periods]"""

    voltage_real: Out
    voltage_imag: Out
    current_real: Out
    current_imag: Out
    drawn_real: Out  # by the legs; these have no rows if they are not wanted
    drawn_imag: Out
    movement: Out  # in one row: of the voltages that fed the last sweep


def work_cells(system: System, changes: Changes, curved: Curved) -> int:
    """For each worker."""
    varying = 2 * len(changes.entries) + PLANT_CELLS * len(curved.plants)
    return 4 * (len(system.no_load) + len(system.legs)) + varying


@inline
def _raised(u: Lanes, exponent: float) -> Lanes:
    if exponent == 0.0:
        return spread(1.0)
    return u if exponent == 1.0 else u * u if exponent == 2.0 else u**exponent


@routine
def _factors(leg: Record, u: Lanes) -> Pair:
    if every((u >= leg.low) & (u <= leg.high)):
        return _raised(u, leg.exponent_p), _raised(u, leg.exponent_q)
    return (
        _load_factor(u, leg.exponent_p, leg.outer_p, leg.floor, leg.low, leg.high),
        _load_factor(u, leg.exponent_q, leg.outer_q, leg.floor, leg.low, leg.high),
    )


@routine
def _draw(legs: Rows, count: int, held: Rows, x: Rows, right: Rows) -> Lanes:
    """`held` has each leg's nominal power and last voltage. Returns how far that moved, squared."""
    moved = spread(0.0)
    for k in range(count):
        leg = legs[k]
        voltage, power = minus(get(x, leg.at), get(x, leg.back)), get(held, 2 * k)
        moved = maximum(moved, square(minus(voltage, get(held, 2 * k + 1)))) + 0.0 * moved
        put(held, 2 * k + 1, voltage)
        size = square(voltage)
        inside = (size >= (leg.low * leg.nominal) ** 2) & (size <= (leg.high * leg.nominal) ** 2)
        if leg.exponent_p or leg.exponent_q or not every(inside):
            p, q = _factors(leg, sqrt(size) / leg.nominal)
            power = p * power[0], q * power[1]
        current = scale(1.0 / size, times(conj(power), voltage))
        put(right, leg.out, plus(get(right, leg.out), current))
        if leg.into >= 0:
            put(right, leg.into, minus(get(right, leg.into), current))
    return moved


@routine
def _substitute(entries: Rows, count: int, x: Rows) -> None:
    for k in range(count):
        entry = entries[k]
        real, imag = get(x, entry.column)
        x[2 * entry.row] = x[2 * entry.row] + entry.real * real - entry.imag * imag
        x[2 * entry.row + 1] = x[2 * entry.row + 1] + entry.real * imag + entry.imag * real


@routine
def _fill(x: Rows, entries: Rows, count: int, size: int) -> None:
    for i in range(2 * size):
        x[i] = 0.0
    for k in range(count):
        put(x, entries[k].row, (spread(entries[k].real), spread(entries[k].imag)))


@inline
def _take_powers(system: System, powers: Powers, held: Rows, first: int) -> None:
    for k in range(len(system.legs)):
        leg = rows(system.legs, 0)[k]
        p, q = powers.load_p, powers.load_q
        if leg.table == 1:
            p, q = powers.pv_p, powers.pv_q
        elif leg.table == 2:
            p, q = powers.battery_p, powers.battery_q
        put(held, 2 * k, scale(leg.share, (load(p, leg.owner, first), load(q, leg.owner, first))))
        put(held, 2 * k + 1, (spread(0.0), spread(0.0)))


@inline
def _add_changes(changes: Changes, first: int, x: Rows, before: Rows, right: Rows) -> Lanes:
    """`before` keeps the unknowns that they feel. Returns how far that moved them, squared."""
    moved = spread(0.0)
    for k in range(len(changes.entries)):
        entry = rows(changes.entries, 0)[k]
        value = load(changes.real, k, first), load(changes.imag, k, first)
        added = times(value, get(x, entry.column))
        moved = maximum(moved, square(minus(added, get(before, k))))
        put(before, k, added)
        put(right, entry.row, plus(get(right, entry.row), added))
    return moved


@kernel
def sweep(
    part: Part,
    system: System,
    powers: Powers,
    changes: Changes,
    curved: Curved,
    tolerance: float,
    works: In,
    solved: Solved,
) -> None:
    size, count, legs = len(system.no_load), len(system.legs), rows(system.legs, 0)
    x = cells(works, part.worker)
    right, held, before = skip(x, 2 * size), skip(x, 4 * size), skip(x, 4 * (size + count))
    own, plants = skip(before, 2 * len(changes.entries)), rows(curved.plants, 0)
    curves, points = len(curved.plants), rows(curved.points, 0)
    for block in range(part.start, part.stop):
        first, moved, share = LANES * block, spread(0.0), spread(FIRST_SHARE)
        take_offers(curved, own, first)
        _take_powers(system, powers, held, first)
        _fill(x, rows(system.no_load, 0), size, size)
        _fill(before, rows(system.source, 0), 0, len(changes.entries))
        for done in range(MOST_SWEEPS_WITH_CURVES if curves else MOST_SWEEPS):
            _fill(right, rows(system.source, 0), len(system.source), size)
            moved = _add_changes(changes, first, x, before, right)
            if curves:
                share, residual = follow_curves(plants, curves, points, own, x, share, done)
                hand_to_legs(plants, curves, own, legs, held)
                moved = maximum(moved, residual)
            moved = maximum(moved, _draw(legs, count, held, x, right))
            if done and every(~(moved > tolerance * tolerance)):  # a NaN ends it too
                break
            _substitute(rows(system.lower, 0), len(system.lower), right)
            for k in range(len(system.per_pivot)):
                pivot = rows(system.per_pivot, 0)[k]
                put(right, pivot.row, times(get(right, pivot.row), (pivot.real, pivot.imag)))
            _substitute(rows(system.upper, 0), len(system.upper), right)
            x, right = right, x
        store(solved.movement, 0, first, sqrt(moved))
        report_answers(curved, own, first)
        if len(solved.drawn_real):
            _fill(right, rows(system.source, 0), 0, size)
            _draw(legs, count, held, x, right)
        for node in range(len(system.nodes)):
            row = system.nodes[node, 0]
            voltage, current = get(x, system.nodes[node, 1]), get(x, system.nodes[node, 2])
            store(solved.voltage_real, row, first, voltage[0])
            store(solved.voltage_imag, row, first, voltage[1])
            store(solved.current_real, row, first, current[0])
            store(solved.current_imag, row, first, current[1])
            if len(solved.drawn_real):
                drawn = get(right, system.nodes[node, 3])
                store(solved.drawn_real, row, first, drawn[0])
                store(solved.drawn_imag, row, first, drawn[1])
