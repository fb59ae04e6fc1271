"""From a network's phasors to its voltages' magnitudes, and its branches' flows."""

from typing import NamedTuple

from mpopf.kernels.pairs import Pair, conj, minus, plus, scale, square, times
from mpopf.kernels.runtime.jit import In, Out, Part, inline, kernel
from mpopf.kernels.runtime.lanes import LANES, maximum, spread, sqrt
from mpopf.kernels.runtime.records import load, store

RATIO, Y_PARENT, Y_CHILD = range(3)


class Wires(NamedTuple):
    parent: In
    varying: In  # each bus's place among those that controls change, or −1
    matrices: In  # [buses, 3, K, K]: the ratio, y_parent and y_child
    varied_real: In  # the same of the buses that vary, as [entries, periods]
    varied_imag: In
    rating: In  # [buses, 2 ends]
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


@kernel
def write_flows(part: Part, wires: Wires, state: State, flows: Flows) -> None:
    """Its items are buses, so it reads and writes along rows. A source is sent what it supplies."""
    size, zero = wires.matrices.shape[2], (spread(0.0), spread(0.0))
    for bus in range(part.start, part.stop):
        own, above = size * bus, size * max(wires.parent[bus], 0)
        at_parent, at_child = 1.0 / wires.rating[bus, 0] ** 2, 1.0 / wires.rating[bus, 1] ** 2
        for i in range(size):
            for first in range(0, flows.v_pu.shape[1], LANES):
                entering, leaving = zero, _current(state, own + i, first)
                for k in range(size):
                    ratio = _entry(wires, bus, RATIO, k, i, first)
                    entering = plus(entering, times(ratio, _current(state, own + k, first)))
                    shunt = _entry(wires, bus, Y_PARENT, i, k, first)
                    entering = plus(entering, times(shunt, _voltage(state, above + k, first)))
                    shunt = _entry(wires, bus, Y_CHILD, i, k, first)
                    leaving = minus(leaving, times(shunt, _voltage(state, own + k, first)))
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
