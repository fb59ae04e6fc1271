"""The state of a network, as phasors and as the flows that follow from them."""

from dataclasses import dataclass

import numpy as np

from mpopf.case.controls import Varied
from mpopf.case.feeder import BASE_KVA, Feeder
from mpopf.case.table import Array
from mpopf.kernels.flow.branches import Flows, State, Wires, write_flows
from mpopf.kernels.runtime.allocation import allocate_unset
from mpopf.models.legs import limited_voltages


@dataclass(frozen=True)
class Flow:
    """The state of a network. Powers are kW + j·kvar, and arrays are [buses, K, periods].

    In a neutral's slot are its voltage to earth and its own loading.
    """

    v_pu: Array
    v_limited: Array  # what the voltage limits apply to: between phases on an ungrounded bus
    sent: Array  # into each branch at its parent's end; at a source, the import at its meter
    loss_kw: Array  # of each branch
    loading: Array  # current over rating, at the worse end of each branch
    # These are None where the feeder or its model has no such thing.
    unbalance: Array | None = None  # [buses, periods]; NaN at those without three phases
    neutral: Array | None = (
        None  # [buses, periods]: the p.u. current in each branch's, at the worse end
    )
    on_curves: Array | None = (
        None  # what the plants give that follow their curves, [plants, periods]
    )


@dataclass(frozen=True)
class Phasors:
    """Per unit, [buses, K, periods]."""

    voltage: Array
    current: Array  # in series in each branch; at a source, what it supplies
    converged: Array  # [periods]
    varied: Varied | None = None  # where taps and capacitors differ from the feeder's tables
    drawn: Array | None = None  # the current of each node's loads and devices, if it was asked for
    on_curves: Array | None = None  # as in `Flow`


def flow_of(
    feeder: Feeder, phasors: Phasors, rating: Array | None = None, threads: int = 1
) -> Flow:
    """`rating` replaces the branches' own."""
    buses, branches, voltage, varied = (
        feeder.buses,
        feeder.branches,
        phasors.voltage,
        phasors.varied,
    )
    shape, by_node = voltage.shape, (buses.phases.size, voltage.shape[2])
    varying, moved = np.full(len(buses), -1), np.zeros((0, shape[2]), complex)
    if varied:
        varying[varied.buses] = np.arange(len(varied.buses))
        moved = np.stack([varied.ratio, varied.y_parent, varied.y_child], 2).reshape(shape[2], -1).T
    held = np.stack([branches.ratio, branches.y_parent, branches.y_child], axis=1)
    rating = branches.rating if rating is None else rating
    rated = rating, branches.neutral_share, buses.phases
    wires = Wires(buses.parent, varying, held, moved.real, moved.imag, *rated, BASE_KVA)
    v, i = voltage.reshape(by_node), phasors.current.reshape(by_node)
    (v_pu, loss, loading), sent = allocate_unset((3, *shape), float), allocate_unset(shape, complex)
    unbalance, neutral = (
        allocate_unset((len(buses) * wanted, shape[2]), float)
        for wanted in (feeder.phase_count > 1, feeder.four_wire)
    )
    parts = (one.reshape(by_node) for one in (v_pu, sent.real, sent.imag, loss, loading))
    flows = Flows._make((*parts, unbalance, neutral))
    write_flows(threads, len(buses), wires, State(v.real, v.imag, i.real, i.imag), flows)
    if len(grid := np.flatnonzero(branches.source_impedance)):  # import is metered after it
        leaving = phasors.current[grid] - branches.y_child[grid] @ voltage[grid]
        sent[buses.parent[grid]], loss[grid] = BASE_KVA * voltage[grid] * leaving.conj(), 0
    limited = v_pu
    if (floating := buses.ungrounded).any():
        limited = v_pu.copy()
        limited[floating] = abs(limited_voltages(buses.take(floating)) @ voltage[floating])
    unbalance, neutral = (one if len(one) else None for one in (unbalance, neutral))
    return Flow(v_pu, limited, sent, loss, loading, unbalance, neutral, phasors.on_curves)
