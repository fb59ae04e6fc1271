"""The limits that bind, and what relief of each is worth."""

import numpy as np
import pandas as pd

from mpopf.case.feeder import BASE_KVA, CONDUCTOR_NAMES
from mpopf.case.table import Array
from mpopf.methods.ddp.loop import ddp
from mpopf.methods.names import HEURISTICS
from mpopf.methods.risk import risk_of
from mpopf.methods.solution import Run, Solution
from mpopf.methods.status import SUCCESS
from mpopf.models import operating_point
from mpopf.models.problem import Problem
from mpopf.models.violation import SOURCE_KINDS, UNBALANCE
from mpopf.results.table_names import LATER_TABLES

NEAR = 1e-3  # p.u. inside a limit, beyond which it cannot bind
# An interior point prices every limit a little. One binds if, over the feeder's power, its price
# is this many times the room that it has left.
BINDS = 1e3
MOST_BUS_PERIODS = 500_000  # that `ddp` solves only to price another method's schedule
_PHASES = np.array(CONDUCTOR_NAMES, object)


def binding_of(problem: Problem, solution: Solution, method: str) -> pd.DataFrame:
    """The dearest first."""
    columns = LATER_TABLES["binding"]
    parts = [pd.DataFrame(columns=list(columns)).astype(columns)]
    priced = _priced(problem, solution, method)
    if not (priced and priced.operation and priced.limit_prices):
        return parts[0]
    feeder, limits, flow = problem.feeder, problem.limits, priced.operation.flow
    excess, size = problem.violation_of(flow).excess, problem.source_scale.sum()
    for kind, prices in priced.limit_prices().items():
        room = np.maximum(-excess[kind], 1e-8)
        place = np.nonzero((room < NEAR) & (prices > BINDS * size * room * problem.storage.weights))
        row, period, price = place[0], place[-1], prices[place] * problem.tariff.scale
        limit: Array
        if kind.endswith("voltage"):
            name, phase = feeder.buses.name[row], _PHASES[place[1]]
            limit = (limits.low if kind == "lower_voltage" else limits.high)[limits.row][place]
        elif kind == UNBALANCE:
            name, phase = feeder.buses.name[row], np.full(len(row), "", object)
            limit = np.full(len(row), limits.unbalance)
        elif kind == "rating":
            name, limit = feeder.branches.name[row], np.ones(len(row))
            phase = _PHASES[flow.loading[row, :, period].argmax(axis=1)]
        else:
            name, phase = feeder.shown_names[feeder.meters[row]], np.full(len(row), "", object)
            limit = BASE_KVA * problem.tariff.source_limits[SOURCE_KINDS.index(kind)][place]
            price = price / (BASE_KVA * problem.source_scale[row])
        values = period + 1, kind, name, phase, limit, price
        parts.append(pd.DataFrame(dict(zip(columns, values, strict=True))).astype(columns))
    return pd.concat(parts).sort_values("price", ascending=False, kind="stable", ignore_index=True)


def _priced(problem: Problem, solution: Solution, method: str) -> Solution | None:
    """Only `ddp` keeps its limits' multipliers."""
    if solution.status not in SUCCESS or not solution.operation:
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
    return found if found.status in SUCCESS else None
