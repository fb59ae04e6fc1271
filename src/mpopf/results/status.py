"""How a solve ended. docs/results.md explains each status to users."""

from enum import StrEnum
from typing import TYPE_CHECKING

from mpopf.methods.finding import Finding

if TYPE_CHECKING:  # opening a result needs no solver
    from mpopf.methods.solution import Solution
    from mpopf.models.problem import Problem


class Status(StrEnum):
    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    LEAST_VIOLATION = "least_violation"
    VIOLATED = "violated"
    INEXACT = "inexact"
    INFEASIBLE = "infeasible"
    NOT_CONVERGED = "not_converged"


SUCCESS = (Status.OPTIMAL, Status.FEASIBLE)
BEYOND_LIMITS = (Status.LEAST_VIOLATION, Status.VIOLATED)  # these have the table `violations`
AS_ASKED = (*SUCCESS, *BEYOND_LIMITS)  # the statuses with a schedule to use


def status_of(problem: "Problem", solution: "Solution") -> Status:
    match solution.finding:
        case Finding.SCHEDULE:
            return Status.OPTIMAL if solution.is_optimal(problem) else Status.FEASIBLE
        case Finding.INFEASIBILITY:
            return Status.LEAST_VIOLATION if solution.operation else Status.INFEASIBLE
        case Finding.VIOLATION:
            return Status.VIOLATED
        case Finding.INEXACT:
            return Status.INEXACT
        case Finding.NOTHING:
            return Status.NOT_CONVERGED
