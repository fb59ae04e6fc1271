"""The limits that bind, and what relief of each is worth."""

import numpy as np
import pandas as pd

from mpopf.methods.ddp.loop import ddp
from mpopf.methods.names import HEURISTICS
from mpopf.methods.risk import risk_of
from mpopf.methods.solution import Run, Solution
from mpopf.models import operating_point
from mpopf.models.limits import LIMITS
from mpopf.models.problem import Problem
from mpopf.results.table_names import LATER_TABLES

NEAR = 1e-3  # p.u. inside a limit, beyond which it cannot bind
# An interior point prices every limit a little. One binds if, over the feeder's power, its price
# is this many times the room that it has left.
BINDS = 1e3
MOST_BUS_PERIODS = 500_000  # that `ddp` solves only to price another method's schedule


def binding_of(problem: Problem, solution: Solution, method: str) -> pd.DataFrame:
    """The dearest first."""
    columns = LATER_TABLES["binding"]
    parts = [pd.DataFrame(columns=list(columns)).astype(columns)]
    priced = _priced(problem, solution, method)
    if not (priced and priced.operation and priced.limit_prices):
        return parts[0]
    flow = priced.operation.flow
    excess, size = problem.violation_of(flow).excess, problem.source_scale.sum()
    for kind, prices in priced.limit_prices().items():
        room = np.maximum(-excess[kind], 1e-8)
        place = np.nonzero((room < NEAR) & (prices > BINDS * size * room * problem.storage.weights))
        limit, price = LIMITS[kind], prices[place] * problem.tariff.scale
        bound, price = limit.bound(problem)[place], price / limit.per_pu(problem, place)
        values = place[-1] + 1, kind, *limit.names(problem, flow, place), bound, price
        parts.append(pd.DataFrame(dict(zip(columns, values, strict=True))).astype(columns))
    return pd.concat(parts).sort_values("price", ascending=False, kind="stable", ignore_index=True)


def _priced(problem: Problem, solution: Solution, method: str) -> Solution | None:
    """Only `ddp` keeps its limits' multipliers."""
    if not solution.met or not solution.operation:
        return None
    if problem.case.study.horizon.receding or solution.given or solution.has_own_terms:
        return None
    if solution.limit_prices:
        return solution
    small = len(problem.feeder.buses) * problem.periods <= MOST_BUS_PERIODS
    beyond = problem.semidefinite or problem.tariff.bills.averaged or risk_of(problem)
    excess = problem.violation_of(solution.operation.flow).excess.values()
    if (
        method in HEURISTICS
        or beyond
        or not small
        or not any((one > -NEAR).any() for one in excess)
    ):
        return None
    if problem.model.convex and operating_point.depends_on_state(problem):
        problem = operating_point.held_at(problem, solution.dispatch(problem))
    found = ddp(problem.with_settings(max_iterations=None), Run())
    return found if found.met else None
