"""The period solver: the order in which it tries its methods. See docs/period-solver.md."""

from typing import Any, NamedTuple

from mpopf.kernels.ipm.inverter import ProximalTerm, take_proximal_term
from mpopf.kernels.ipm.inverter_barrier import (
    advance_inverters,
    condense_inverter,
    correct_circles,
    own_compliance,
    propose_step,
    recover_inverter,
)
from mpopf.kernels.ipm.limit import (
    advance_limits,
    overshoot,
    recentre_limits,
    set_corrector_targets,
    step_bounds,
)
from mpopf.kernels.ipm.net import (
    BINDING,
    CONVERGED,
    DISTURBANCE,
    NEXT_ATTEMPT,
    VIOLATION,
    Output,
    Passes,
)
from mpopf.kernels.ipm.newton import (
    FIRST_BARRIER,
    JAM_STEPS,
    OFF_CENTRE,
    REGULARISATION_DECAY,
    SHORT,
    factoriser,
    following,
    initialise_barrier,
    power_flow_stepper,
    predicted,
    step_lengths,
)
from mpopf.kernels.runtime.jit import inline, routine
from mpopf.kernels.runtime.lanes import Lanes, every, maximum, minimum, spread, sqrt, where
from mpopf.kernels.runtime.records import load, store

TOLERANCE = 1e-11  # on the squared size of a Newton step, relative
SLIGHT = 1e-10  # p.u. beyond a limit, which needs no interior-point solve
NEAR = 1e-4  # p.u. inside one, within which the next solve expects it to bind
OVERSHOOT = 2e-7  # in a limit's value
FREE_STEPS, WARM_STEPS, COLD_STEPS = 20, 20, 60
# The attempts, in their order.
FREE, WARM, COLD, EXCEEDING = range(4)
_predicted, _step_lengths = inline(predicted), inline(step_lengths)


class Accuracy(NamedTuple):
    barrier: float  # at which the interior-point method stops
    margin: float  # p.u. by which the network's limits are drawn in
    last_attempt: int


@routine
def _condense_inverters(net: Any, extra: None, regularisation: Lanes) -> None:
    for k in range(net.inverters_count):
        condense_inverter(net, k, own_compliance(net, k), regularisation)
        propose_step(net, k, spread(0.0))


@routine
def _recover_inverters(net: Any) -> None:
    for k in range(net.inverters_count):
        recover_inverter(net, k)


@inline
def _total_weight(net: Any) -> float:
    total = 0.0
    for i in range(net.limits_count):
        total += net.scales[i].weight * (2 if i < net.elastic_count else 1)
    return total


@inline
def _report(output: Output, first: int, converged: Lanes, worst: Lanes, binding: Lanes) -> None:
    store(output.report, VIOLATION, first, maximum(worst, 0.0))
    store(output.report, CONVERGED, first, converged)
    store(output.report, BINDING, first, binding)


def free_solver(passes: Passes) -> Any:
    """Compile the first attempt at a block of periods, which leaves the network's limits out.

    It is a kernel of its own, so that a study in which none binds never compiles the others.
    """
    start, free_step = passes.start, passes.free_step
    violation, evaluate = passes.violation, passes.evaluate

    @inline
    def without_limits(net: Any) -> bool:
        """Returns whether all periods converged, which takes about three steps."""
        for step in range(FREE_STEPS):
            if every(free_step(net, following(step - 2)) < TOLERANCE):
                return True
        return False

    @inline
    def solve(
        net: Any, first: int, proximal: ProximalTerm, accuracy: Accuracy, output: Output
    ) -> None:
        """The block goes on from its last solution, if the report says that it found one."""
        disturbance, report, limited = spread(0.0), output.report, accuracy.last_attempt > FREE
        for k in range(net.inverters_count):
            disturbance += take_proximal_term(net.inverters[k], net.settings[k], first, proximal)
        store(report, DISTURBANCE, first, disturbance)
        solved_before = every(load(report, CONVERGED, first) > 0.0)
        if limited and solved_before and not every(load(report, BINDING, first) < 1.0):
            store(report, NEXT_ATTEMPT, first, spread(WARM))
            return
        if not solved_before:
            start(net)
        converged, worst = without_limits(net), violation(net)
        _report(output, first, spread(1.0 if converged else 0.0), worst, spread(0.0))
        met = not limited or (converged and every(worst < SLIGHT - 0.1 * accuracy.margin))
        store(report, NEXT_ATTEMPT, first, spread(FREE if met else COLD))
        if met:
            evaluate(net, False, first, output)

    return solve


def interior_solver(passes: Passes) -> Any:
    """Compile the other attempts, for the blocks that the first one has left."""
    _, start, _, measure, _, resolve, advance, violation, evaluate, *_ = passes
    factorise, power_flow_step = factoriser(passes, _condense_inverters), power_flow_stepper(passes)

    @routine
    def interior_point(net: Any, accuracy: Accuracy, attempt: int, residual: Lanes) -> Lanes:
        """Returns 1 for each period that converged.

        `residual` is the rough size of the first residuals, which each step shrinks.
        """
        weight = _total_weight(net)
        done = regularisation = short_steps = spread(0.0)
        for step in range(WARM_STEPS if attempt == WARM else COLD_STEPS):
            follow = following(step - (1 if attempt == WARM else 10))
            _, penalty, regularisation = factorise(
                net, None, accuracy.margin, follow, regularisation / REGULARISATION_DECAY
            )
            _recover_inverters(net)
            goal = accuracy.barrier * (weight + penalty)
            target, second_order, primal = _predicted(step_bounds(net, net.limits_count))
            target = maximum(target, 0.3 * goal)
            set_corrector_targets(net, target / weight, second_order)
            correct_circles(net, primal)
            for k in range(net.inverters_count):
                propose_step(net, k, spread(0.0))
            resolve(net)
            _recover_inverters(net)
            primal, dual, after = _step_lengths(step_bounds(net, net.limits_count), target)
            primal, dual = where(done > 0.0, 0.0, primal), where(done > 0.0, 0.0, dual)
            advance_limits(net, primal, dual, OFF_CENTRE * after / weight)
            advance_inverters(net, primal)
            error = advance(net, primal, dual)
            residual *= 1.0 - minimum(primal, dual)
            close = (residual < 10 * accuracy.barrier) & (error < accuracy.barrier)
            measure(net)
            close = close & (overshoot(net, accuracy.margin) < OVERSHOOT)
            done = where(close & (after < goal), 1.0, done)
            short_steps = where(primal < SHORT, short_steps + 1.0, 0.0)
            jammed = short_steps >= (COLD_STEPS if attempt == EXCEEDING else JAM_STEPS)
            if every((done > 0.0) | ~(error < 1e100)) or not every((done > 0.0) | ~jammed):
                break
        return where(error < 1e100, done, 0.0)

    @inline
    def solve(net: Any, first: int, accuracy: Accuracy, output: Output) -> None:
        report = output.report
        converged = load(report, CONVERGED, first)
        for attempt in range(int(report[NEXT_ATTEMPT, first]), accuracy.last_attempt + 1):
            residual = spread(1.0)
            if attempt == WARM:
                disturbance = minimum(load(report, DISTURBANCE, first) / _total_weight(net), 1.0)
                recentre_limits(net, maximum(0.1 * disturbance, accuracy.barrier))
                residual = sqrt(disturbance)
                measure(net)
            else:
                if not every(converged > 0.0):
                    start(net)
                measure(net)
                barrier = (
                    FIRST_BARRIER if attempt == COLD else net.scales[0].price / net.scales[0].weight
                )
                initialise_barrier(net, spread(barrier), attempt == EXCEEDING)
            converged = interior_point(net, accuracy, attempt, residual)
            if every(converged > 0.0):
                break
        power_flow_step(net, 0.0)
        measure(net)
        evaluate(net, True, first, output)
        worst = violation(net)
        near = worst + 10 * accuracy.margin > -NEAR
        _report(output, first, converged, worst, where(near, 1.0, 0.0))

    return solve
