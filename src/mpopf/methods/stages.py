"""What each stage of a solve does. `solve.py` has their order."""

from dataclasses import dataclass, replace

from mpopf.case.case import Dispatch
from mpopf.case.model import Model
from mpopf.methods.complementarity import repair_complementarity
from mpopf.methods.finding import Finding
from mpopf.methods.infeasibility import elastic_solve, with_verdict
from mpopf.methods.names import ADDED, ADMM, AUTO, Holds, holds
from mpopf.methods.registry import method_for
from mpopf.methods.solution import Run, Solution
from mpopf.models import operating_point
from mpopf.models.power_flow import flow_of
from mpopf.models.problem import Problem

MOST_OPERATING_POINTS = 8
MOST_CONIC_BUS_PERIODS = 200_000  # that `centralized` is handed unasked


@dataclass
class State:
    """What the stages hand on to each other."""

    problem: Problem  # as the study states it
    method: str
    run: Run
    solved: Problem | None = None  # the problem that `solution` belongs to
    solution: Solution | None = None
    repaired: bool = True
    other_method: str = ""  # that had to take over
    bound: float | None = None  # of the relaxation, once the exact equations are solved

    @property
    def holds_exact(self) -> bool:
        return holds(self.method, Holds.EXACT)

    @property
    def may_go_exact(self) -> bool:
        """Model `ac` asks for that, and `auto` and `ddp` may choose it if the study names none."""
        problem = self.problem
        free = self.method in (AUTO, "ddp") and not problem.settings.model_is_named
        return not problem.model.convex or (free and problem.model.has_losses)

    @property
    def relaxation(self) -> Problem | None:
        """On several phases only a general solver holds it, so other methods do without."""
        problem = self.problem
        if problem.model.convex:
            return problem
        if problem.feeder.meshed or problem.only_exact:
            return None
        if problem.feeder.phase_count == 1:
            return replace(problem, model=Model.SOCP)
        return None if self.holds_exact else replace(problem, model=Model.SDP)

    def solve(self, problem: Problem) -> None:
        solution = self._run_method(problem)
        if solution.concave and not self.may_go_exact:
            # The study asks for the relaxation, which here lies below the equations of `ddp`.
            small = len(problem.feeder.buses) * problem.periods <= MOST_CONIC_BUS_PERIODS
            self.other_method = "centralized" if small else ADMM
            solution = self._run_method(problem)
        self.solved, self.solution, self.repaired = problem, solution, False

    def name_for(self, problem: Problem) -> str:
        if not (self.holds_exact or problem.model.convex or problem.feeder.meshed):
            return AUTO
        name = self.other_method or self.method
        chooses = name == AUTO and name not in ADDED
        return "centralized" if chooses and _needs_conic_solver(problem) else name

    def _run_method(self, problem: Problem) -> Solution:
        name = self.name_for(problem)
        found = self.run.counted(method_for(name, problem)(problem, self.run))
        found = replace(found, method=name) if name == "centralized" else found
        return with_verdict(problem, found, self.run)


def relax(state: State) -> None:
    """If the relaxation is exact, it proves its own optimum.

    Where losses are paid for, it would invent all that its limits allow, and prove nothing.
    """
    relaxation = state.relaxation
    if not relaxation or (state.may_go_exact and state.problem.paid_to_lose):
        return
    if operating_point.depends_on_state(relaxation):
        relaxation = operating_point.held_at(relaxation, Dispatch.idle(relaxation.case))
    state.solve(relaxation)


def repair(state: State) -> None:
    problem, solution = state.solved, state.solution
    if state.repaired or not (problem and solution) or (solution.concave and problem.model.convex):
        return  # in the last case, the exact solve follows
    name = state.name_for(problem)
    found = repair_complementarity(
        problem, solution, method_for(name, problem), state.run, holds(name, Holds.BINARIES)
    )
    state.solution = replace(found, method=found.method or solution.method)
    state.repaired = True


def linearise_loads(state: State) -> None:
    """A fixed-point iteration on what the convex models hold at a power flow."""
    problem, first = state.relaxation, state.solved
    if not (problem and first and problem.model.has_losses):
        return
    if not operating_point.depends_on_state(problem):
        return
    for count in range(1, MOST_OPERATING_POINTS + 1):
        before, solution = state.solved, state.solution
        if not (before and solution and solution.operation) or solution.concave:
            return
        if solution.infeasible:  # perhaps only with the loads as they are held
            state.solution = elastic_solve(replace(problem, model=Model.AC), state.run)
            return
        held = operating_point.held_at(problem, solution.dispatch(problem))
        ended = solution.stopped or count == MOST_OPERATING_POINTS
        if ended or operating_point.settled(before, held):
            break
        state.solve(held)
        repair(state)
    assert solution
    if not (operating_point.is_relaxation(first) and operating_point.is_relaxation(held)):
        message = solution.message or (
            "Voltage-dependent loads, delta connections or the source's impedance are held at the "
            "schedule's own power flow, so optimality is not proven."
        )
        state.solution = replace(solution, bound=None, message=message)


def solve_exactly(state: State) -> None:
    problem, relaxation, relaxed = state.problem, state.relaxation, state.solution
    if not state.may_go_exact:
        return
    if problem.only_exact and not (state.holds_exact or problem.feeder.meshed):
        state.other_method = AUTO
    if relaxation and relaxed:
        if relaxed.infeasible or _is_power_flow(relaxation, relaxed):
            return
        if relaxed.stopped and problem.model.convex:
            return
        held = operating_point.depends_on_state(relaxation)
        state.bound = None if relaxed.concave and held else relaxed.bound
    state.solve(replace(problem, model=Model.AC) if problem.model.convex else problem)


def verify(state: State) -> None:
    solution = state.solution
    assert solution and state.solved
    if not state.solved.model.convex:
        solution = replace(solution, model=Model.AC)
        if solution.met:
            bounds = [one for one in (state.bound, solution.bound) if one is not None]
            solution = solution.against(max(bounds, default=None), state.problem)
    if state.other_method and (beyond := state.problem.only_exact):
        note = (
            f"{state.method} solves convex models, which cannot hold {beyond}, so auto took over."
        )
        solution = replace(solution, notes=(*solution.notes, note))
    state.solution = replace(solution, method=state.other_method or solution.method)


def _needs_conic_solver(problem: Problem) -> bool:
    """It has a term that the compiled solvers cannot hold on its model."""
    own_terms = problem.spans or problem.tariff.deviation.any()
    mean_peak = problem.tariff.billing and problem.tariff.billing.averaged
    return bool((own_terms and problem.semidefinite) or (mean_peak and problem.model.convex))


def _is_power_flow(problem: Problem, solution: Solution) -> bool:
    """Whether the solution of a relaxation is also one of the exact equations."""
    if solution.operation is None or solution.finding is Finding.INEXACT or solution.concave:
        return False
    if not (solution.operation.slack.any() or operating_point.depends_on_state(problem)):
        return True  # the compiled solvers hold every cone as an equality
    phasors = operating_point.power_flow(problem, solution.dispatch(problem))
    exact, model = flow_of(problem.feeder, phasors), solution.operation.flow
    reported = ~problem.feeder.buses.internal
    cost = problem.network_cost(exact).sum() - problem.network_cost(model).sum()
    errors = (
        abs(exact.v_limited - model.v_limited)[reported].max(),
        problem.relative(abs(cost), solution.cost),
    )
    worst = max(*errors, problem.violation_of(exact).amount)
    return bool(phasors.converged.all() and worst < problem.settings.ac_tolerance / 2)
