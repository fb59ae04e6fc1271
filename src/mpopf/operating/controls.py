"""Solve a study in its mode of `controls`."""

from dataclasses import replace

from mpopf.methods.solution import Run
from mpopf.methods.solve import run_stages
from mpopf.models.problem import Problem
from mpopf.operating.candidate import Candidate


def with_controls(problem: Problem, method: str, run: Run) -> Candidate:
    """If no schedule meets the limits, the solution holds the one of least violation."""
    if (mode := problem.case.control_mode) == "hold":
        return Candidate(problem, run_stages(problem, method, run))
    from mpopf.operating.follow import follow
    from mpopf.operating.tap_search import schedule

    found = follow(problem, method, run)
    if mode == "follow":
        return found
    chosen, kept = schedule(found, method, run), found.solution
    solution = replace(chosen.solution, uncontrolled_positions=kept.uncontrolled_positions)
    return Candidate(chosen.problem, replace(solution, notes=kept.notes))
