"""The order in which a period solver tries its two methods. See docs/period-solver.md."""

from collections.abc import Callable
from typing import Any, NamedTuple

from mpopf.kernels.inverter import Pull, take_pull
from mpopf.kernels.jit import Out, inline
from mpopf.kernels.lanes import Lanes, every, maximum, minimum, spread, where
from mpopf.kernels.limit import FIRST_BARRIER
from mpopf.kernels.records import load, store

TOLERANCE = 1e-11  # on the squared size of a Newton step, relative
LAST_BARRIER = 1e-10
SLIGHT = 1e-10  # p.u. beyond a limit, which needs no interior-point solve
FREE_STEPS = 20
INTERIOR_STEPS = 100
COST, BOUND, VIOLATION, CONVERGED, CONVEX = range(5)
REPORT_ROWS = 5


class Found(NamedTuple):
    """What a solver writes. The columns are periods."""

    power: Out  # of each battery
    price: Out
    report: Out  # has the rows above


@inline
def worse(error: Lanes, other: Lanes) -> Lanes:
    """Keeps a NaN on either side."""
    return maximum(other, error) + 0.0 * other


@inline
def _following(late: int) -> float:
    """How far the loads' slopes follow the voltage. Newton's method cycles at a kink in a load's
    law, so they come to rest."""
    return 1.0 if late <= 0 else 0.5**late if late <= 2 else 0.0


def block_solver(
    start: Callable[..., None],
    free_step: Callable[..., Lanes],
    open_limits: Callable[..., int],
    direction: Callable[..., Lanes],
    advance: Callable[..., tuple[Lanes, Lanes, Lanes]],
    excess: Callable[..., Lanes],
    settle: Callable[..., tuple[Lanes, Lanes]],
) -> Any:
    """Compile the solver of one block of periods from a network's passes."""

    @inline
    def without_limits(net: Any) -> bool:
        """Returns whether all periods converged, which takes about three steps."""
        for step in range(FREE_STEPS):
            if every(free_step(net, _following(step - 2)) < TOLERANCE):
                return True
        return False

    @inline
    def along_central_path(net: Any) -> Lanes:
        """Returns 1 for each period that converged."""
        limits, barrier, error = open_limits(net), spread(FIRST_BARRIER), spread(0.0)
        unmet, done, shrink, last = spread(1.0), spread(0.0), spread(0.3), spread(LAST_BARRIER)
        for step in range(INTERIOR_STEPS):
            waiting = minimum(0.5 * barrier, 1e-2 * error)  # or curved limits would jam the steps
            target = maximum(maximum(shrink * barrier, waiting), 0.1 * last)
            worst = direction(net, target, _following(step - 7))
            share = where(done > 0.0, 0.0, 1.0 / maximum(worst / 0.995, 1.0))
            error, total, dearest = advance(net, share)
            last = LAST_BARRIER * maximum(0.1 * dearest, 1.0)  # a missed limit inflates prices
            barrier, unmet = total / limits, unmet * (1.0 - share)
            shrink = minimum(maximum((1.0 - share) * (1.0 - share), 0.05), 0.8)
            finished = (barrier < last) & (unmet < 1e-9) & (error < 1e3 * TOLERANCE)
            done = where(finished, 1.0, done)
            if every((done > 0.0) | ~(error < 1e100)):
                break
        return where(error < 1e100, done, 0.0)

    @inline
    def solve(net: Any, first: int, pull: Pull, found: Found) -> None:
        """The block goes on from its last solution, if the report says that it found one."""
        for k in range(net.inverters_count):
            take_pull(net.inverters[k], net.settings[k], first, pull)
        if not every(load(found.report, CONVERGED, first) > 0.0):
            start(net)
        solved = without_limits(net)
        if not solved:
            start(net)
        interior = not (solved and every(excess(net) < SLIGHT))
        store(found.report, CONVERGED, first, along_central_path(net) if interior else spread(1.0))
        cost, bound = settle(net, interior, first, found)
        store(found.report, COST, first, cost)
        store(found.report, BOUND, first, bound)
        store(found.report, VIOLATION, first, excess(net) if interior else spread(0.0))

    return solve
