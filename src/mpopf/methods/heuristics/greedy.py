"""`greedy`: each period takes what is best for itself. The myopic baseline."""

from dataclasses import replace

import numpy as np

from mpopf.methods.complementarity import repair_complementarity
from mpopf.methods.heuristics.fixed_schedule import judge, quiet
from mpopf.methods.names import ADMM
from mpopf.methods.registry import method_named
from mpopf.methods.solution import Run, Solution
from mpopf.models.problem import Problem


def greedy(problem: Problem, run: Run) -> Solution:
    storage, method, last = problem.storage, method_named(ADMM), problem.periods - 1
    whole = replace(problem, storage=storage.with_reachable_limits())
    soc, columns = storage.initial, []
    for t in range(problem.periods):
        one = whole.during(slice(t, t + 1))
        weight = storage.terminal_weight * (t == last)
        one = replace(one, storage=replace(one.storage, initial=soc, terminal_weight=weight))
        found = repair_complementarity(
            one, method(one, quiet(run)), method, quiet(run), binaries=False
        )
        if (
            found.operation is None
            or found.soc_decrease is None
            or not (found.met or found.stopped)
        ):
            message = f"greedy found no set points for period {t + 1} with the charge it had left."
            return Solution(message=message, iterations=t)
        soc = storage.retention * soc - found.soc_decrease[:, 0]
        columns.append(found.operation.power)
    dispatch = problem.inverters.dispatch(problem.case, np.hstack(columns))
    return replace(judge(problem, dispatch, run), iterations=problem.periods)
