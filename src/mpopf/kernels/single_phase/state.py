"""Move a single-phase feeder's demand into the period solver's records, and its solution out."""

from typing import NamedTuple

from mpopf.kernels.runtime.jit import In, Out, Part, kernel
from mpopf.kernels.runtime.lanes import LANES, maximum, spread, sqrt
from mpopf.kernels.runtime.records import load, rows, store
from mpopf.kernels.single_phase.net import (
    Records,
    end_of,
    line_of,
    loading,
    net_of,
)


class State(NamedTuple):
    """[buses, periods]"""

    v_pu: Out
    sent_p: Out
    sent_q: Out
    loss: Out
    loading: Out
    price: Out


@kernel
def write_demand(part: Part, states: In, bus: In, weight: In, curve: In, curves: In) -> None:
    """From the terms of `models.demand.Demand`."""
    for block in range(part.start, part.stop):
        state = rows(states, block)
        for j in range(states.shape[1]):
            state[j].demand_p = state[j].demand_q = 0.0
        for term in range(len(bus)):
            factor = load(curves, curve[term], LANES * block)
            state[bus[term]].demand_p += weight[term].real * factor
            state[bus[term]].demand_q += weight[term].imag * factor


@kernel
def read_state(
    part: Part, records: Records, y_parent: In, y_child: In, base: float, out: State
) -> None:
    """Powers are multiplied by `base`."""
    for block in range(part.start, part.stop):
        first, net = LANES * block, net_of(records, block, 0, 0)
        for j in range(len(records.buses)):
            bus, state = net.buses[j], net.states[j]
            line = line_of(net, j)
            above = net.states[max(bus.parent, 0)].v
            u, worst = line.ratio2 * above, spread(0.0)
            for i in range(bus.first_rating, bus.end_rating):
                worst = maximum(worst, loading(end_of(net, i), state, u))
            series = line.r * (state.P * state.P + state.Q * state.Q) / u
            shunts = y_parent[j].real * above + y_child[j].real * state.v
            store(out.v_pu, j, first, sqrt(maximum(state.v, 0.0)))
            store(out.sent_p, j, first, base * (state.P + y_parent[j].real * above))
            store(out.sent_q, j, first, base * (state.Q - y_parent[j].imag * above))
            store(out.loss, j, first, base * (series + shunts))
            store(out.loading, j, first, sqrt(worst))
            store(out.price, j, first, state.lam)
