"""The steps of Mehrotra's method on one block of periods, which both solvers are built from."""

from collections.abc import Callable
from typing import Any

from mpopf.kernels.ipm.limit import (
    StepBounds,
    condense_limits,
    hold_multipliers,
    initialise_limits,
    initialise_near,
)
from mpopf.kernels.ipm.net import Passes
from mpopf.kernels.ipm.source import initialise_kinks, price_of_excess
from mpopf.kernels.runtime.jit import inline, routine
from mpopf.kernels.runtime.lanes import Lanes, every, maximum, minimum, spread, where

FIRST_BARRIER = 0.1
TO_BOUNDARY = 0.995  # the share of the way to a bound that a step may go
LONGEST_DUAL = 9.0  # times the step at which the first multiplier would reach zero
OFF_CENTRE = 0.2  # of the mean product: no step takes a limit's own product lower
SHORT = 0.1  # a step length that says that the linearisation is poor
JAM_STEPS = 2  # short ones in a row, which say that the limits may be out of reach
FIRST_REGULARISATION, REGULARISATION_DECAY, INERTIA_TRIES = 0.02, 1.5, 20


@inline
def following(late: int) -> float:
    """How far the loads' slopes follow the voltage, this many steps after they should have settled.

    Newton's method cycles at a kink in a load's law, so they come to rest.
    """
    return 1.0 if late <= 0 else 0.5**late if late <= 2 else 0.0


def predicted(bounds: StepBounds) -> tuple[Lanes, Lanes, Lanes]:
    """From Mehrotra's predictor: the complementarity to aim at, the share of the second-order term
    to correct for, and the primal step length. Works on numbers and, compiled, on lanes."""
    primal, dual = 1.0 / maximum(bounds.primal, 1.0), 1.0 / maximum(bounds.dual, 1.0)
    after = bounds.now + primal * (bounds.by_primal + dual * bounds.by_both) + dual * bounds.by_dual
    ratio = minimum(after / bounds.now, 1.0)
    second_order = where(minimum(primal, dual) < 2 * SHORT, primal, 1.0)
    return ratio * ratio * bounds.now, second_order, primal


def step_lengths(bounds: StepBounds, target: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """From the corrector: the primal and dual length, and about the complementarity after them."""
    primal = 1.0 / maximum(bounds.primal / TO_BOUNDARY, 1.0)
    dual = 1.0 / maximum(bounds.dual / (TO_BOUNDARY * LONGEST_DUAL), 1.0)
    after = bounds.now + primal * (bounds.by_primal + dual * bounds.by_both) + dual * bounds.by_dual
    shorter = minimum(primal, dual)
    return primal, dual, maximum(after, (1.0 - shorter) * bounds.now + 0.5 * shorter * target)


def stronger(regularisation: Lanes) -> Lanes:
    return maximum(4.0 * regularisation, FIRST_REGULARISATION)


_stronger = inline(stronger)


@routine
def initialise_barrier(net: Any, barrier: Lanes, exceeding: bool) -> None:
    """For limits that are measured."""
    initialise_limits(net, barrier, exceeding)
    for island in range(net.sources_count):
        initialise_kinks(net, island, barrier)


@routine
def resume_barrier(net: Any, barrier: Lanes) -> None:
    """For limits that are measured, and hold the multipliers of an earlier solve."""
    for i in range(net.limits_count):
        if not net.screens[i]:
            initialise_near(net.limits[i], net.scales[i], barrier, price_of_excess(net, i))


def factoriser(passes: Passes, condense_devices: Callable[..., None]) -> Any:
    """Compile the first solve at a measured point.

    `condense_devices` takes (net, extra, regularisation)."""
    factor = passes.factor

    @inline
    def factorise(
        net: Any, extra: Any, margin: float, follow: float, regularisation: Lanes
    ) -> tuple[Lanes, Lanes, Lanes]:
        """Returns what `condense_limits` does, and the regularisation that the pivots needed."""
        for _ in range(INERTIA_TRIES):
            residual, penalty = condense_limits(net, margin)
            condense_devices(net, extra, regularisation)
            wrong = factor(net, follow) < 0.0
            if every(~wrong):
                break
            regularisation = where(wrong, _stronger(regularisation), regularisation)
        return residual, penalty, regularisation

    return factorise


def power_flow_stepper(passes: Passes) -> Any:
    """Compile a Newton step on the power flow and its prices, with all else held.

    The network is then stationary in the Lagrangian, which makes that a bound for any multipliers.
    """
    factor, advance = passes.factor, passes.advance

    @routine
    def power_flow_step(net: Any, follow: float) -> Lanes:
        """Returns the error left."""
        for k in range(net.inverters_count):
            setting = net.settings[k]
            setting.step_p = setting.step_q = setting.pp = setting.pq = setting.qq = 0.0
        hold_multipliers(net)
        factor(net, follow)
        return advance(net, spread(1.0), spread(1.0))

    return power_flow_step
