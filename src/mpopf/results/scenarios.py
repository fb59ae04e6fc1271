"""From the one long horizon that is solved, back to scenarios and their periods."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from mpopf.case.scenarios import Scenarios
from mpopf.case.table import Row
from mpopf.methods.risk import scenario_costs
from mpopf.methods.solution import Solution
from mpopf.models.period_names import name_periods
from mpopf.models.problem import Problem

_PERIODS = re.compile(r"\b(periods?) (\d+(?:(?:, | and | to |[-–])\d+\b(?! more))*)")
_RANGE = re.compile(r"(\d+)(?:(?: to |[-–])(\d+))?")
MOST_NAMED = 3


def by_scenario(build: Callable[[], pd.DataFrame], tree: Scenarios) -> pd.DataFrame:
    table = build()
    if "period" in table:
        scenario, period = np.divmod(table.period.to_numpy(int) - 1, tree.length)
        table["period"] = np.where(scenario < 0, 0, period + 1)
        table.insert(0, "scenario", np.array([*tree.names, ""], object)[scenario])
    return table


def naming_scenarios(text: str, tree: Scenarios | None) -> str:
    """The solvers' messages count periods through all scenarios."""
    if not tree:
        return text

    def named(found: re.Match[str]) -> str:
        chosen = np.zeros(len(tree) * tree.length, bool)
        for first, last in _RANGE.findall(found[2]):
            chosen[int(first) - 1 : int(last or first)] = True
        parts = [
            f"{name_periods(own)} of scenario '{name}'"
            for name, own in zip(tree.names, tree.apart(chosen), strict=True)
            if own.any()
        ]
        more = [f"{len(parts) - MOST_NAMED} more scenarios"] * (len(parts) > MOST_NAMED + 1)
        return " and ".join(parts[:MOST_NAMED] + more if more else parts) or found[0]

    return _PERIODS.sub(named, text)


def scenario_rows(problem: Problem, solution: Solution, tree: Scenarios) -> list[Row]:
    """Each one's cost of operation, without the capital."""
    costs = np.full(len(tree), np.nan)
    if solution.operation:
        costs = scenario_costs(problem, solution) * problem.tariff.scale * len(tree)
    return [
        {"name": name, "weight": float(weight), "cost": None if np.isnan(cost) else float(cost)}
        for name, weight, cost in zip(tree.names, tree.probability, costs, strict=True)
    ]
