"""What an iteration of DDP does in each block of periods, between its steps along time."""

from typing import Any, NamedTuple

from mpopf.kernels.ddp.battery import (
    BATTERY_LIMITS,
    advance_battery,
    condense_battery,
    measure_battery,
    own_curvatures,
    p_per_x,
    propose_battery_step,
    recover_battery,
    shorten_battery_step,
    with_battery,
)
from mpopf.kernels.ddp.hessian import Hessian, hessian_builder
from mpopf.kernels.ipm.inverter import confine
from mpopf.kernels.ipm.inverter_barrier import (
    advance_inverters,
    condense_inverter,
    correct_circles,
    own_compliance,
    propose_step,
    recover_inverter,
)
from mpopf.kernels.ipm.limit import admit_limits, advance_limits, set_corrector_targets, step_bounds
from mpopf.kernels.ipm.net import CONVERGED, VIOLATION, Output, Passes
from mpopf.kernels.ipm.newton import (
    factoriser,
    following,
    initialise_barrier,
    power_flow_stepper,
    resume_barrier,
)
from mpopf.kernels.runtime.jit import In, Out, inline, routine
from mpopf.kernels.runtime.lanes import LANES, Lanes, every, maximum, minimum, spread, where
from mpopf.kernels.runtime.records import Rows, cells, load, rows, skip, store

START, START_EXCEEDING, START_WARM, ADVANCE, PREDICT, CORRECT, RESPOND, POWER_FLOW = range(8)
# The rows of `Horizon.figures`. From FIRST_SUM on they add up over the periods; before, the largest
# counts. PRIMAL is without the batteries' own bounds, and the other `StepBounds` follow it.
LOWEST_PRICE, REGULARISATION, RESIDUAL, PRICE_STEP, OWN_PRIMAL, PRIMAL, DUAL = range(7)
FIRST_SUM, PENALTY, FIGURES = 7, 11, 12
POWER_FLOW_STEPS, TOLERANCE = 20, 1e-13


class Stage(NamedTuple):
    kind: int
    primal: float = 0.0  # the step lengths to take first
    dual: float = 0.0
    barrier: float = 0.0
    second_order: float = 0.0
    length: float = 0.0  # of the predictor's primal step
    following: float = 1.0
    centre: float = 0.0  # the barrier at which screened limits come in


class Horizon(NamedTuple):
    """The batteries, and what is exchanged with the step along time, as [batteries, periods]."""

    batteries: In
    states: In  # these two have a row for each block of periods
    works: In
    x_change: In
    e_change: In
    power: In  # for a power flow
    start_p: In  # of every inverter, for a warm start
    start_q: In
    stage: In  # the numbers of a `Stage`, so that the kernel is bound to its arguments only once
    step_lengths: In  # of the primal step length, for each battery
    step_bounds: Out  # as `StepBounds.primal`, of its own bounds
    x_gradient: Out
    e_gradient: Out
    x_curvature: Out
    e_curvature: Out
    figures: Out


class _Batteries(NamedTuple):
    """One block of periods."""

    number: int
    fixed: Rows
    states: Rows
    works: Rows


@inline
def _stage_of(row: In) -> Stage:
    return Stage(int(row[0]), row[1], row[2], row[3], row[4], row[5], row[6], row[7])


@routine
def _condense(net: Any, batteries: _Batteries, regularisation: Lanes) -> None:
    zero = spread(0.0)
    for k in range(net.inverters_count):
        j = net.inverters[k].row
        if j < batteries.number:
            battery, work = batteries.fixed[j], batteries.works[j]
            condense_battery(net, battery, batteries.states[j], work, regularisation)
            propose_battery_step(net, battery, work, zero, zero)
        else:
            condense_inverter(net, k, own_compliance(net, k), regularisation)
            propose_step(net, k, zero)


@routine
def _propose(net: Any, batteries: _Batteries, horizon: Horizon, first: int, moving: bool) -> None:
    for k in range(net.inverters_count):
        j = net.inverters[k].row
        if j < batteries.number:
            dx = de = spread(0.0)
            if moving:
                dx, de = load(horizon.x_change, j, first), load(horizon.e_change, j, first)
            propose_battery_step(net, batteries.fixed[j], batteries.works[j], dx, de)
        else:
            propose_step(net, k, spread(0.0))


@routine
def _recover(net: Any, batteries: _Batteries, horizon: Horizon, first: int) -> None:
    for k in range(net.inverters_count):
        j = net.inverters[k].row
        if j < batteries.number:
            recover_battery(net, batteries.fixed[j], batteries.states[j], batteries.works[j])
            store(horizon.x_gradient, j, first, batteries.works[j].gradient_x)
            store(horizon.e_gradient, j, first, batteries.works[j].gradient_e)
        else:
            recover_inverter(net, k)


@inline
def _measure_batteries(net: Any, batteries: _Batteries) -> None:
    for j in range(batteries.number):
        measure_battery(net, batteries.fixed[j], batteries.states[j])


@inline
def _report_step(net: Any, batteries: _Batteries, horizon: Horizon, first: int) -> None:
    shared = net.limits_count - BATTERY_LIMITS * batteries.number  # the batteries' come last
    bounds, own, largest = step_bounds(net, shared), spread(0.0), spread(0.0)
    store(horizon.figures, PRIMAL, first, bounds.primal)
    for j in range(batteries.number):
        bounds = with_battery(bounds, net, batteries.fixed[j])
        store(horizon.step_bounds, j, first, bounds.primal)
        own = maximum(own, bounds.primal)
    store(horizon.figures, OWN_PRIMAL, first, own)
    for row, value in enumerate(bounds[1:]):
        store(horizon.figures, DUAL + row, first, value)
    for k in range(net.inverters_count):
        largest = maximum(largest, abs(net.responses[k].price_step))
    store(horizon.figures, PRICE_STEP, first, largest)


@inline
def _lowest_price(net: Any) -> Lanes:
    lowest = spread(0.0)
    for k in range(net.inverters_count):
        lowest = minimum(lowest, net.responses[k].price_p)
    return lowest


def stage_runner(passes: Passes) -> Any:
    """Compile the stages from a network's passes."""
    net_of, start, _, measure, _, resolve, advance, violation, evaluate, price_form, *_ = passes
    factorise, build_hessian = factoriser(passes, _condense), hessian_builder(passes.carry_up)
    close_loops = passes.close_loops
    power_flow_step = power_flow_stepper(passes)

    @routine
    def power_flow(net: Any, batteries: int, power: In, first: int, settling: int) -> Lanes:
        """With the inverters and the multipliers held. Returns 1 for each period that converged."""
        for k in range(net.inverters_count):
            inverter, setting = net.inverters[k], net.settings[k]
            p = load(power, inverter.row, first) if inverter.row < batteries else setting.p
            confine(inverter, setting, p, setting.q)
        for step in range(POWER_FLOW_STEPS):
            error = power_flow_step(net, following(step - settling))
            if step and every(error < TOLERANCE):
                break
        measure(net)
        return where(error < TOLERANCE, 1.0, 0.0)

    @inline
    def predict(
        net: Any,
        batteries: _Batteries,
        horizon: Horizon,
        hessian: Hessian,
        block: int,
        stage: Stage,
    ) -> None:
        first, figures = LANES * block, horizon.figures
        measure(net)
        admit_limits(net, spread(stage.centre))
        _measure_batteries(net, batteries)
        residual, penalty, regularisation = factorise(
            net, batteries, 0.0, stage.following, load(figures, REGULARISATION, first)
        )
        store(figures, RESIDUAL, first, residual)
        store(figures, PENALTY, first, penalty)
        store(figures, LOWEST_PRICE, first, _lowest_price(net))
        store(figures, REGULARISATION, first, regularisation)
        for bus in range(net.buses_count):
            for k in range(net.buses[bus].first_inverter, net.buses[bus].end_inverter):
                j = net.inverters[k].row
                if j < batteries.number:
                    work = batteries.works[j]
                    in_x, in_e = own_curvatures(net, batteries.fixed[j], batteries.states[j], work)
                    store(horizon.x_curvature, j, first, in_x)
                    store(horizon.e_curvature, j, first, in_e)
                    form = skip(cells(hessian.forms, block), hessian.stride * j)
                    in_p = p_per_x(work)
                    price_form(net, bus, k, in_p, in_p * net.responses[k].q_per_p, form)

    @inline
    def run(
        records: Any,
        horizon: Horizon,
        hessian: Hessian,
        output: Output,
        block: int,
        worker: int,
    ) -> None:
        stage = _stage_of(horizon.stage)
        net, first, kind = net_of(records, block, block, worker), LANES * block, stage.kind
        states, works = rows(horizon.states, block), rows(horizon.works, block)
        batteries = _Batteries(len(horizon.batteries), rows(horizon.batteries, 0), states, works)
        if stage.primal or stage.dual:
            primal, dual = spread(stage.primal), spread(stage.dual)
            for j in range(batteries.number):
                if horizon.step_lengths[j] < 1.0:
                    shorten_battery_step(net, batteries.fixed[j], works[j], horizon.step_lengths[j])
            advance_limits(net, primal, dual, spread(stage.barrier))
            advance_inverters(net, primal)
            for j in range(batteries.number):
                advance_battery(states[j], works[j], primal)
            advance(net, primal, dual)
        starting = kind <= START_WARM
        if starting:
            start(net)
        for i in range(net.limits_count if kind < START_WARM else 0):
            net.limits[i].multiplier = 0.0
        for k in range(net.inverters_count if kind == START_WARM else 0):
            row, setting = net.inverters[k].row, net.settings[k]
            setting.p = load(horizon.start_p, row, first)
            setting.q = load(horizon.start_q, row, first)
        if starting or kind == POWER_FLOW:
            settling = 3 if starting else -3
            converged = power_flow(net, batteries.number, horizon.power, first, settling)
            store(output.report, CONVERGED, first, converged)
        if starting:
            if not every(converged > 0.0):
                start(net)
                measure(net)
            _measure_batteries(net, batteries)
            admit_limits(net, spread(stage.barrier))
            if kind == START_WARM:
                resume_barrier(net, spread(stage.barrier))
            else:
                initialise_barrier(net, spread(stage.barrier), kind == START_EXCEEDING)
        elif kind == POWER_FLOW:
            evaluate(net, True, first, output)
            store(output.report, VIOLATION, first, maximum(violation(net), 0.0))
        elif kind == PREDICT:
            predict(net, batteries, horizon, hessian, block, stage)
            _recover(net, batteries, horizon, first)
            close_loops(net, hessian, batteries.number, block)  # while the forms are at their buses
            build_hessian(net, hessian, batteries.number, block, worker)
        elif kind in (CORRECT, RESPOND):
            if kind == CORRECT:
                set_corrector_targets(net, spread(stage.barrier), spread(stage.second_order))
                correct_circles(net, spread(stage.length))
            _propose(net, batteries, horizon, first, kind == RESPOND)
            resolve(net)
            _recover(net, batteries, horizon, first)
            if kind == RESPOND:
                _report_step(net, batteries, horizon, first)

    return run
