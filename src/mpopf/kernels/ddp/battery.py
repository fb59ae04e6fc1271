"""A battery in the interior-point method, for eight periods.

It charges c and discharges d, which gives the inverter p = d − c and lowers the state of charge e
by x = d/η_d − η_c·c. The network is solved at a given x, so c and d can only move together, as
simultaneous charge and discharge. That leaves a quadratic model in x and e for the step along time.
"""

from typing import Any

from mpopf.kernels.ipm.inverter import FLATTEST
from mpopf.kernels.ipm.inverter_barrier import (
    condense_inverter,
    measure_range,
    propose_step,
    range_curvature,
    range_gradient,
    recover_inverter,
    recover_range,
)
from mpopf.kernels.ipm.limit import StepBounds, shorten_slack_step, with_slack
from mpopf.kernels.runtime.jit import inline
from mpopf.kernels.runtime.lanes import Lanes, maximum, spread, where
from mpopf.kernels.runtime.records import Record, record, skip

# `into` is η_c and `out` is 1/η_d. Its limits are upper and lower bounds on c, d and e.
BATTERY = record(
    inverter=int,
    first_limit=int,
    **dict.fromkeys(("rating", "into", "out", "target"), float),
)
BATTERY_LIMITS = 6
BATTERY_STATE = record("c d e c_max d_max e_low e_high terminal_weight c_cost d_cost")
# A change of x moves c by −c_per_x and d by d_per_x. A compliance is one over a curvature.
# `passed` is the share of a change of p that the inverter's own curvature lets through.
BATTERY_WORK = record(
    "c_step d_step e_step c_per_x d_per_x joint_compliance passed x_curvature "
    "gradient_c gradient_d gradient_x gradient_e x_change e_change"
)
FIXED = 1e30  # the curvature of a quantity that cannot move


@inline
def measure_battery(net: Any, battery: Record, state: Record) -> None:
    limits, unit = skip(net.limits, battery.first_limit), 1.0 / battery.rating
    measure_range(limits, state.c, 0.0 * state.c, state.c_max, unit)
    measure_range(skip(limits, 2), state.d, 0.0 * state.d, state.d_max, unit)
    measure_range(skip(limits, 4), state.e, state.e_low, state.e_high, unit)


@inline
def condense_battery(
    net: Any, battery: Record, state: Record, work: Record, regularisation: Lanes
) -> None:
    limits, rating, k = skip(net.limits, battery.first_limit), battery.rating, battery.inverter
    into, out, least = battery.into, battery.out, FLATTEST / rating
    in_c, in_d = range_curvature(limits, rating), range_curvature(skip(limits, 2), rating)
    of_c = where(state.c_max > 0.0, 1.0 / (least + in_c), 0.0)  # compliances
    of_d = where(state.d_max > 0.0, 1.0 / (least + in_d), 0.0)
    work.x_curvature = 1.0 / maximum(into * into * of_c + out * out * of_d, 1.0 / FIXED)
    work.c_per_x, work.d_per_x = into * of_c * work.x_curvature, out * of_d * work.x_curvature
    work.joint_compliance = of_c * of_d * work.x_curvature
    compliance = (out - into) ** 2 * work.joint_compliance
    condense_inverter(net, k, compliance, regularisation)
    work.passed = 1.0 / (1.0 + compliance * net.responses[k].p_curvature)
    work.gradient_c, work.gradient_d = state.c_cost, state.d_cost
    work.gradient_e = 2.0 * state.terminal_weight * (state.e - battery.target)
    work.c_step = work.d_step = work.e_step = work.gradient_x = 0.0


@inline
def p_per_x(work: Record) -> Lanes:
    """At unchanged prices."""
    return (work.c_per_x + work.d_per_x) * work.passed


@inline
def own_curvatures(net: Any, battery: Record, state: Record, work: Record) -> tuple[Lanes, Lanes]:
    """In x, without the network's, and in e."""
    in_p = net.responses[battery.inverter].p_curvature
    in_e = range_curvature(skip(net.limits, battery.first_limit + 4), battery.rating)
    return (
        work.x_curvature + in_p * p_per_x(work) * (work.c_per_x + work.d_per_x),
        where(state.e_low < state.e_high, in_e + 2.0 * state.terminal_weight, FIXED),
    )


@inline
def _own_move(battery: Record, work: Record) -> tuple[Lanes, Lanes]:
    """The gradient along the joint move of c and d, and the change of p without the inverter."""
    joint = battery.out * work.gradient_c + battery.into * work.gradient_d
    simultaneous = (battery.out - battery.into) * work.joint_compliance * joint
    return joint, simultaneous + (work.c_per_x + work.d_per_x) * work.x_change


@inline
def propose_battery_step(
    net: Any, battery: Record, work: Record, x_change: Lanes, e_change: Lanes
) -> None:
    limits = skip(net.limits, battery.first_limit)
    work.gradient_c += range_gradient(limits, battery.rating)
    work.gradient_d += range_gradient(skip(limits, 2), battery.rating)
    work.x_change, work.e_change = x_change, e_change
    propose_step(net, battery.inverter, work.passed * _own_move(battery, work)[1])


@inline
def recover_battery(net: Any, battery: Record, state: Record, work: Record) -> None:
    """Take up a solve. The gradients in x and e are then those at the end of the step so far."""
    limits, rating, k = skip(net.limits, battery.first_limit), battery.rating, battery.inverter
    (joint, moved), dx, de = _own_move(battery, work), work.x_change, work.e_change
    value = work.passed * (recover_inverter(net, k) - net.responses[k].p_curvature * moved)
    both = -work.joint_compliance * (joint + (battery.out - battery.into) * value)
    dc, dd = both * battery.out - work.c_per_x * dx, both * battery.into + work.d_per_x * dx
    work.c_step, work.d_step, work.e_step = work.c_step + dc, work.d_step + dd, work.e_step + de
    recover_range(limits, rating, dc)
    recover_range(skip(limits, 2), rating, dd)
    work.gradient_e += recover_range(skip(limits, 4), rating, de) + 2.0 * state.terminal_weight * de
    work.gradient_x += work.x_curvature * dx + work.d_per_x * (work.gradient_d - value)
    work.gradient_x -= work.c_per_x * (work.gradient_c + value)
    work.gradient_c = work.gradient_d = 0.0


@inline
def with_battery(bounds: StepBounds, net: Any, battery: Record) -> StepBounds:
    """The primal bound is that of this battery alone."""
    bounds = StepBounds(spread(0.0), *bounds[1:])
    for i in range(battery.first_limit, battery.first_limit + BATTERY_LIMITS):
        bounds = with_slack(bounds, net.limits[i])
    return bounds


@inline
def shorten_battery_step(net: Any, battery: Record, work: Record, length: float) -> None:
    """By the same share in every period, so that its own equations still hold."""
    for i in range(battery.first_limit, battery.first_limit + BATTERY_LIMITS):
        shorten_slack_step(net.limits[i], length)
    work.c_step, work.d_step = length * work.c_step, length * work.d_step
    work.e_step *= length
    net.responses[battery.inverter].p_step *= length
    net.responses[battery.inverter].q_step *= length


@inline
def advance_battery(state: Record, work: Record, length: Lanes) -> None:
    state.c += length * work.c_step
    state.d += length * work.d_step
    state.e += length * work.e_step
