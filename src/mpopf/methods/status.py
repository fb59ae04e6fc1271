"""How a solve ended. docs/results.md explains each status to users."""

from enum import StrEnum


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


def decide(ended: Status, gap: float | None, allowed_gap: float, confirmed: bool = True) -> Status:
    """The status to report, from how the method `ended`, the proven gap and the AC check."""
    if ended in AS_ASKED and not confirmed:
        return Status.INEXACT
    if ended not in SUCCESS:
        return ended
    return Status.OPTIMAL if gap is not None and gap <= allowed_gap else Status.FEASIBLE
