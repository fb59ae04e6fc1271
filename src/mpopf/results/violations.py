"""The table of the limits that a schedule misses, as the AC check finds them."""

import numpy as np
import pandas as pd

from mpopf.methods.certificate import FEASIBLE
from mpopf.methods.finding import Finding
from mpopf.methods.solution import Solution
from mpopf.models.device_limits import device_violations
from mpopf.models.limits import LIMITS
from mpopf.models.problem import Problem
from mpopf.models.violation import violation
from mpopf.results.replay import Replay
from mpopf.results.table_names import LATER_TABLES


def violations_of(problem: Problem, solution: Solution, replay: Replay) -> pd.DataFrame:
    """Where the model is within a limit, the replay's own error is not listed."""
    assert solution.operation
    flow, state, tolerance = solution.operation.flow, replay.limited, problem.settings.ac_tolerance
    modelled, parts = problem.violation_of(flow).excess, []
    for kind, excess in violation(problem, state).excess.items():
        place = np.nonzero(excess > np.where(modelled[kind] > FEASIBLE, 0, tolerance))
        limit = LIMITS[kind]
        bound, value = limit.bound(problem)[place], limit.value(problem, state)[place]
        columns = place[-1] + 1, kind, *limit.names(problem, flow, place), bound, value
        table = pd.DataFrame(dict(zip(LATER_TABLES["violations"], columns, strict=True)))
        parts.append(table.astype(LATER_TABLES["violations"]))
    if solution.finding is Finding.VIOLATION:
        rows = device_violations(problem, solution.dispatch(problem))
        table = pd.DataFrame(
            [(row.period + 1, row.kind, row.name, "", row.limit, row.value) for row in rows],
            columns=list(LATER_TABLES["violations"]),
        )
        parts.append(table.astype(LATER_TABLES["violations"]))
    return pd.concat(parts).sort_values("period", kind="stable", ignore_index=True)
