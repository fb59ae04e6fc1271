"""The order in which a period solver tries its two methods. See docs/period-solver.md."""

from collections.abc import Callable
from typing import Any

from mpopf.kernels.jit import inline, routine
from mpopf.kernels.lanes import Lanes, every, maximum, minimum, spread, where
from mpopf.kernels.limit import FIRST_BARRIER

TOLERANCE = 1e-11  # on the squared size of a Newton step, relative
LAST_BARRIER = 1e-10
SLIGHT = 1e-10  # p.u. beyond a limit, which needs no interior-point solve
FREE_STEPS = 20
INTERIOR_STEPS = 100
# The rows of a solver's report, each by period.
COST, BOUND, VIOLATION, CONVERGED, CONVEX, STEPS = range(6)
REPORT_ROWS = 6


@inline
def _following(late: int) -> float:
    """How far the loads' slopes follow the voltage. Newton's method cycles at a kink in a load's
    law, so they come to rest."""
    return 1.0 if late <= 0 else 0.5**late if late <= 2 else 0.0


def block_solver(
    start: Callable[..., None],
    open_limits: Callable[..., int],
    direction: Callable[..., Lanes],
    advance: Callable[..., tuple[Lanes, Lanes, Lanes]],
    excess: Callable[..., Lanes],
) -> Any:
    """Compile the solver of one block of periods from a network's five passes.

    It first leaves the network's limits out, which takes about three steps from the last solution.
    Only if that breaks a limit, or fails, does it follow the central path.
    """

    @routine
    def solve(net: Any, fresh: bool) -> tuple[Lanes, int, bool]:
        """Returns 1 for each period that converged, the steps, and whether limits took part."""
        if fresh:
            start(net)
        steps, error = 0, spread(1.0)
        while steps < FREE_STEPS and not every(error < TOLERANCE):
            direction(net, spread(0.0), False, _following(steps - 2))
            error, steps = advance(net, spread(1.0), False)[0], steps + 1
        if not every(error < TOLERANCE):
            start(net)
        elif every(excess(net) < SLIGHT):
            return spread(1.0), steps, False
        limits, barrier, error = open_limits(net), spread(FIRST_BARRIER), spread(0.0)
        unmet, done, shrink, last = spread(1.0), spread(0.0), spread(0.3), spread(LAST_BARRIER)
        for step in range(INTERIOR_STEPS):
            # The barrier waits for the error, or curved limits would jam the steps.
            target = maximum(
                maximum(shrink * barrier, minimum(0.5 * barrier, 1e-2 * error)), 0.1 * last
            )
            worst = direction(net, target, True, _following(step - 7))
            share = where(done > 0.0, 0.0, 1.0 / maximum(worst / 0.995, 1.0))
            error, total, dearest = advance(net, share, True)
            last = LAST_BARRIER * maximum(
                0.1 * dearest, 1.0
            )  # a limit that is missed inflates prices
            barrier, unmet, steps = total / limits, unmet * (1.0 - share), steps + 1
            shrink = minimum(maximum((1.0 - share) * (1.0 - share), 0.05), 0.8)
            finished = (barrier < last) & (unmet < 1e-9) & (error < 1e3 * TOLERANCE)
            done = where(finished, 1.0, done)
            if every((done > 0.0) | ~(error < 1e100)):
                break
        return where(error < 1e100, done, 0.0), steps, True

    return solve
