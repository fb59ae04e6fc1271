"""The stages of a solve, in order. Each leaves the state alone where it has nothing to do."""

from dataclasses import replace

from mpopf.methods import stages
from mpopf.methods.finding import Finding
from mpopf.methods.infeasibility import concluded, unreachable_soc
from mpopf.methods.solution import Run, Solution
from mpopf.models.problem import Problem

STAGES = (
    stages.relax,  # solve a convex model, with the loads held at the idle power flow
    stages.repair,  # take out simultaneous charge and discharge
    stages.linearise_loads,  # solve again until the loads' power flow is the schedule's own
    stages.solve_exactly,  # if the study allows it, and the relaxation is no power flow
    stages.repair,
    stages.verify,  # judge the schedule by the best bound
)


def solve_problem(problem: Problem, method: str, run: Run) -> Solution:
    """Its iterations and history are those of all stages."""
    run = replace(run, work=[])
    return concluded(problem, run_stages(problem, method, run), run).with_work(run.work)


def run_stages(problem: Problem, method: str, run: Run) -> Solution:
    """If no schedule meets the limits, it holds the one of least violation."""
    if message := unreachable_soc(problem):
        return Solution(Finding.INFEASIBILITY, message=message)
    state = stages.State(problem, method, run)
    for stage in STAGES:
        stage(state)
    assert state.solution
    return state.solution
