"""From the one long horizon that is solved, back to scenarios and their periods."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from mpopf.case.scenarios import Scenarios
from mpopf.case.table import Row
from mpopf.methods.risk import scenario_costs
from mpopf.methods.solution import Solution
from mpopf.models.problem import Problem

_PERIODS = re.compile(r"\b(periods?) (\d+(?:(?:, | and | to |[-–])\d+\b(?! more))*)")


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

    def one(number: re.Match[str]) -> str:
        scenario, period = divmod(int(number[0]) - 1, tree.length)
        return f"{period + 1} of scenario '{tree.names[scenario % len(tree)]}'"

    return _PERIODS.sub(lambda found: found[1] + " " + re.sub(r"\d+", one, found[2]), text)


def scenario_rows(problem: Problem, solution: Solution, tree: Scenarios) -> list[Row]:
    """Each one's cost of operation, without the capital."""
    costs = np.full(len(tree), np.nan)
    if solution.operation:
        costs = scenario_costs(problem, solution) * problem.tariff.scale * len(tree)
    return [
        {"name": name, "weight": float(weight), "cost": None if np.isnan(cost) else float(cost)}
        for name, weight, cost in zip(tree.names, tree.probability, costs, strict=True)
    ]
