"""A single-phase feeder's passes, and its period solver: every period's network at its optimum."""

from typing import Any

from mpopf.kernels.ipm.inverter import ProximalTerm, evaluate_inverter, rest_inverter
from mpopf.kernels.ipm.inverter_barrier import measure_inverter
from mpopf.kernels.ipm.limit import measure_voltage
from mpopf.kernels.ipm.net import CONCAVITY, CONVEX, Output, Passes, report_costs
from mpopf.kernels.ipm.period import Accuracy, free_solver, interior_solver
from mpopf.kernels.ipm.source import measure_source, source_violation, start_source
from mpopf.kernels.runtime.jit import In, Part, inline, kernel, routine
from mpopf.kernels.runtime.lanes import LANES, Lanes, every, maximum, spread, where
from mpopf.kernels.runtime.records import store
from mpopf.kernels.single_phase import sweep
from mpopf.kernels.single_phase.branch import marginal_cost_of_current
from mpopf.kernels.single_phase.concavity import concavity
from mpopf.kernels.single_phase.net import (
    Net,
    Records,
    end_of,
    inverter_prices,
    line_of,
    loading,
    net_of,
)


@routine
def _start(net: Net) -> None:
    for j in range(net.buses_count):
        bus, state = net.buses[j], net.states[j]
        line = line_of(net, j)
        state.P = state.Q = state.mu = state.nu = 0.0
        state.lam = net.sources[bus.island].buy
        if bus.parent >= 0:
            state.v = line.ratio2 * net.states[bus.parent].v
        else:
            start_source(net.sources[bus.island])
        for k in range(bus.first_inverter, bus.end_inverter):
            rest_inverter(net.inverters[k], net.settings[k])


@inline
def _overload(net: Net, j: int, i: int) -> Lanes:
    bus = net.buses[j]
    line = line_of(net, j)
    return loading(end_of(net, i), net.states[j], line.ratio2 * net.states[bus.parent].v) - 1.0


@routine
def _measure(net: Net) -> None:
    for j in range(net.buses_count):
        bus, state, band = net.buses[j], net.states[j], net.bands[net.buses[j].band]
        if bus.parent < 0:
            measure_source(net, bus.island)
        measure_voltage(net, bus.upper, state.v - band.high)
        measure_voltage(net, bus.lower, band.low - state.v)
        for i in range(bus.first_rating, bus.end_rating):
            net.limits[net.ratings[i].limit].value = _overload(net, j, i)
        for k in range(bus.first_inverter, bus.end_inverter):
            measure_inverter(net, k, inverter_prices(net, k, state.lam, state.mu))


@routine
def _violation(net: Net) -> Lanes:
    worst = spread(-1.0)
    for j in range(net.buses_count):
        bus, v, band = net.buses[j], net.states[j].v, net.bands[net.buses[j].band]
        if bus.parent < 0:
            worst = maximum(worst, source_violation(net.sources[bus.island]))
        worst = maximum(worst, 0.5 * maximum(v - band.high, band.low - v))
        for i in range(bus.first_rating, bus.end_rating):
            worst = maximum(worst, 0.5 * _overload(net, j, i))
    return worst


@routine
def _evaluate(net: Net, interior: bool, first: int, output: Output) -> None:
    losses, devices, convex = spread(0.0), spread(0.0), spread(1.0)
    deviation = spread(0.0)
    for j in range(net.buses_count):
        bus, state = net.buses[j], net.states[j]
        line = line_of(net, j)
        losses += line.lost_g * state.v
        if bus.parent >= 0:
            u = line.ratio2 * net.states[bus.parent].v
            losses += line.r * (state.P * state.P + state.Q * state.Q) / u
            least = -1e-7 * (abs(line.r) + abs(line.x)) - 1e-14
            convex = where(marginal_cost_of_current(net, j, interior) < least, 0.0, convex)
        if net.deviates and max(bus.upper, bus.lower) >= 0:
            deviation += (state.v - 1.0) * (state.v - 1.0)
        for k in range(bus.first_inverter, bus.end_inverter):
            prices = inverter_prices(net, k, state.lam, state.mu)
            devices += evaluate_inverter(net, k, prices, interior, first, output)
    store(output.report, CONVEX, first, convex)
    concave = interior and not every(convex > 0.0)
    store(
        output.report,
        CONCAVITY,
        first,
        where(convex > 0.0, 0.0, concavity(net) if concave else 0.0),
    )
    cost = net.loss * losses + 0.25 * net.deviation * deviation
    report_costs(net, cost, devices, interior, first, output)


@inline
def _no_loops(net: Net, hessian: Any, batteries: int, block: int) -> None:
    """The branch flow model holds only on a tree."""


PASSES = Passes(
    net_of,
    _start,
    sweep.free_step,
    _measure,
    sweep.factor,
    sweep.resolve,
    sweep.advance,
    _violation,
    _evaluate,
    sweep.price_vector,
    sweep.carry_up,
    _no_loops,
)
_freely, _within_limits = free_solver(PASSES), interior_solver(PASSES)


@kernel
def solve_freely(
    part: Part, records: Records, proximal: ProximalTerm, accuracy: Accuracy, output: Output
) -> None:
    for block in range(part.start, part.stop):
        net = net_of(records, block, part.worker, part.worker)
        _freely(net, LANES * block, proximal, accuracy, output)


@kernel
def solve_within_limits(
    part: Part, records: Records, blocks: In, accuracy: Accuracy, output: Output
) -> None:
    for place in range(part.start, part.stop):
        net = net_of(records, blocks[place], part.worker, part.worker)
        _within_limits(net, LANES * blocks[place], accuracy, output)
