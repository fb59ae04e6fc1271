"""Say which limit cannot be met, where and when."""

import numpy as np

from mpopf.case.case import Dispatch
from mpopf.methods.batteries import nearest_schedule
from mpopf.methods.certificate import FEASIBLE
from mpopf.methods.periods import PeriodSolver, Pull
from mpopf.models.operating_point import power_flow
from mpopf.models.periods import name_periods
from mpopf.models.problem import Problem


def unreachable_charge(problem: Problem) -> str:
    names = problem.feeder.batteries.name[problem.storage.unreachable()]
    if not len(names):
        return ""
    more = f" (and {len(names) - 1} more)" if len(names) > 1 else ""
    return (
        f"Battery '{names[0]}'{more} cannot reach its terminal charge by the end of period "
        f"{problem.periods} within its power and charge limits."
    )


def hopeless_limit(problem: Problem, networks: PeriodSolver) -> str:
    """A limit that is missed even if the batteries' energy is unlimited; empty if there is none."""
    storage = problem.storage
    missed = networks.solve(Pull.within(-storage.charge_max, storage.discharge_max)).violation
    if (unsolved := np.isinf(missed)).any():  # a solver's failure alone proves nothing
        collapsed = unsolved & ~power_flow(problem, Dispatch.idle(problem.case)).converged
        return (
            f"No power flow carries the load in {name_periods(collapsed)}."
            if collapsed.any()
            else ""
        )
    if missed.max() <= FEASIBLE:
        return ""
    worst = problem.violation_of(networks.operation().flow).description
    hint = " `line_ratings: false` ignores ratings." * worst.startswith("the rating")
    when = name_periods(missed > FEASIBLE)
    return f"No schedule meets {worst}. Limits are out of reach in {when}.{hint}"


def lacking_energy(problem: Problem, networks: PeriodSolver) -> str:
    """For a problem that is known to be infeasible although each period alone is not."""
    idle = nearest_schedule(problem.storage, 0 * problem.storage.low, 1)
    missed = networks.solve(Pull.within(idle, idle)).violation > FEASIBLE
    if not missed.any():
        return "The solver found no schedule, although idle batteries meet the limits."
    worst = problem.violation_of(networks.operation().flow).description or "the limits"
    return (
        f"The batteries lack the energy or the room to hold the limits in all of "
        f"{name_periods(missed)}. Idle, they miss {worst}."
    )
