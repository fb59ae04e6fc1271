"""From a network's phasors to its voltages' magnitudes, and its branches' flows."""

import math
from typing import NamedTuple

from mpopf.case.feeder import NEUTRAL, PHASES
from mpopf.kernels.pairs import Pair, conj, minus, plus, scale, square, times
from mpopf.kernels.runtime.jit import In, Out, Part, inline, kernel
from mpopf.kernels.runtime.lanes import LANES, maximum, minimum, spread, sqrt
from mpopf.kernels.runtime.records import load, store
from mpopf.kernels.sequences import sequences

RATIO, Y_PARENT, Y_CHILD = range(3)


class Wires(NamedTuple):
    parent: In
    varying: In  # each bus's place among those that controls change, or −1
    matrices: In  # [buses, 3, K, K]: the ratio, y_parent and y_child
    varied_real: In  # the same of the buses that vary, as [entries, periods]
    varied_imag: In
    rating: In  # [buses, 2 ends]
    neutral_share: In  # of that rating
    slots: In  # [buses, K]: whether each is in use
    base: float  # of the powers


class State(NamedTuple):
    """[buses·K, periods]"""

    voltage_real: In
    voltage_imag: In
    current_real: In
    current_imag: In


class Flows(NamedTuple):
    """[buses·K, periods]"""

    v_pu: Out
    sent_p: Out
    sent_q: Out
    loss: Out
    loading: Out
    unbalance: Out  # [buses, periods]; no rows on one phase
    neutral: Out  # the same, of its current; no rows without neutrals


@inline
def _entry(wires: Wires, bus: int, which: int, i: int, k: int, first: int) -> Pair:
    size = wires.matrices.shape[2]
    if wires.varying[bus] < 0:
        value = wires.matrices[bus, which, i, k]
        return spread(value.real), spread(value.imag)
    row = ((3 * wires.varying[bus] + which) * size + i) * size + k
    return load(wires.varied_real, row, first), load(wires.varied_imag, row, first)


@inline
def _voltage(state: State, node: int, first: int) -> Pair:
    return load(state.voltage_real, node, first), load(state.voltage_imag, node, first)


@inline
def _current(state: State, node: int, first: int) -> Pair:
    return load(state.current_real, node, first), load(state.current_imag, node, first)


@inline
def _write_unbalance(wires: Wires, state: State, flows: Flows, bus: int, first: int) -> None:
    own, value = wires.slots.shape[1] * bus, spread(math.nan)
    if wires.slots[bus, 0] and wires.slots[bus, 1] and wires.slots[bus, 2]:
        a, b = _voltage(state, own, first), _voltage(state, own + 1, first)
        one, other = sequences(a, b, _voltage(state, own + 2, first))
        sizes = square(one), square(other)
        value = sqrt(minimum(sizes[0], sizes[1]) / maximum(sizes[0], sizes[1]))
    store(flows.unbalance, bus, first, value)


@inline
def _currents(wires: Wires, state: State, bus: int, i: int, first: int) -> tuple[Pair, Pair]:
    """In one slot: what enters the branch at its parent's end, and what leaves it at the other."""
    size = wires.matrices.shape[2]
    own, above = size * bus, size * max(wires.parent[bus], 0)
    entering, leaving = (spread(0.0), spread(0.0)), _current(state, own + i, first)
    for k in range(size):
        ratio = _entry(wires, bus, RATIO, k, i, first)
        entering = plus(entering, times(ratio, _current(state, own + k, first)))
        shunt = _entry(wires, bus, Y_PARENT, i, k, first)
        entering = plus(entering, times(shunt, _voltage(state, above + k, first)))
        shunt = _entry(wires, bus, Y_CHILD, i, k, first)
        leaving = minus(leaving, times(shunt, _voltage(state, own + k, first)))
    return entering, leaving


@inline
def _write_neutral(wires: Wires, state: State, flows: Flows, bus: int, first: int) -> None:
    """It carries back the currents of all slots."""
    entering = leaving = spread(0.0), spread(0.0)
    for i in range(NEUTRAL + 1):
        more = _currents(wires, state, bus, i, first)
        entering, leaving = plus(entering, more[0]), plus(leaving, more[1])
    at_parent = square(entering) * (1.0 if wires.slots[max(wires.parent[bus], 0), NEUTRAL] else 0.0)
    at_child = square(leaving) * (1.0 if wires.slots[bus, NEUTRAL] else 0.0)
    loading = maximum(at_parent / wires.rating[bus, 0] ** 2, at_child / wires.rating[bus, 1] ** 2)
    loading = sqrt(loading) / wires.neutral_share[bus]
    store(flows.loading, (NEUTRAL + 1) * bus + NEUTRAL, first, loading)
    store(flows.neutral, bus, first, sqrt(maximum(at_parent, at_child)))


@kernel
def write_flows(part: Part, wires: Wires, state: State, flows: Flows) -> None:
    """Its items are buses, so it reads and writes along rows. A source is sent what it supplies."""
    size = wires.matrices.shape[2]
    for bus in range(part.start, part.stop):
        own, above = size * bus, size * max(wires.parent[bus], 0)
        at_parent, at_child = 1.0 / wires.rating[bus, 0] ** 2, 1.0 / wires.rating[bus, 1] ** 2
        for i in range(size):
            for first in range(0, flows.v_pu.shape[1], LANES):
                entering, leaving = _currents(wires, state, bus, i, first)
                voltage = _voltage(state, own + i, first)
                received = sent = scale(wires.base, times(voltage, conj(leaving)))
                if wires.parent[bus] >= 0:
                    sent = times(_voltage(state, above + i, first), conj(entering))
                    sent = scale(wires.base, sent)
                loading = maximum(at_parent * square(entering), at_child * square(leaving))
                store(flows.v_pu, own + i, first, sqrt(square(voltage)))
                store(flows.sent_p, own + i, first, sent[0])
                store(flows.sent_q, own + i, first, sent[1])
                store(flows.loss, own + i, first, sent[0] - received[0])
                store(flows.loading, own + i, first, sqrt(loading))
        for first in range(0, flows.v_pu.shape[1] if size >= PHASES else 0, LANES):
            _write_unbalance(wires, state, flows, bus, first)
            if size > NEUTRAL:
                _write_neutral(wires, state, flows, bus, first)
