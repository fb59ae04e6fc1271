"""Play set points as they are given, without optimising."""

from dataclasses import replace

from mpopf.case.case import Dispatch
from mpopf.case.model import Model
from mpopf.methods.evaluation import evaluated
from mpopf.methods.finding import Finding
from mpopf.models.device_limits import device_violations
from mpopf.models.problem import Problem
from mpopf.operating.candidate import Candidate
from mpopf.operating.controllers import followed

PLAYED = "evaluate"  # in place of a method's name


def play(problem: Problem, dispatch: Dispatch, threads: int) -> Candidate:
    """In the exact power flow, whatever the study's model. Controllers answer the set points,
    unless the problem has positions for them."""
    exact = replace(problem, model=Model.AC) if problem.approximate else problem
    return play_in_model(exact, dispatch, threads)


def play_in_model(problem: Problem, dispatch: Dispatch, threads: int) -> Candidate:
    """Likewise, but an approximate model keeps its own flow."""
    case, uncontrolled = problem.case, None
    if case.control_mode != "hold":
        uncontrolled = followed(problem, Dispatch.idle(case)).positions
        if case.positions is None:
            problem = problem.with_positions(followed(problem, dispatch).positions)
    found = evaluated(problem, dispatch, threads=threads)
    found = replace(found, method=PLAYED, uncontrolled_positions=uncontrolled)
    if not found.operation:
        return Candidate(problem, found)
    network = problem.violation_of(found.operation.flow)
    missed = [network.description] * (network.amount > case.study.ac_tolerance)
    missed += map(str, device_violations(problem, dispatch)[:1])
    finding, message = Finding.SCHEDULE, "The set points were played, not optimised."
    if missed:
        finding, message = Finding.VIOLATION, f"The schedule misses {', and '.join(missed)}."
    return Candidate(problem, replace(found, finding=finding, message=message, given=dispatch))
