"""Solve each period's network with Clarabel: any convex model, at a few milliseconds a period."""

from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from mpopf.case.table import Array, Selection
from mpopf.cores import map_in_threads
from mpopf.methods.periods.base import PeriodSolver, ProximalTerm, SubproblemSolution, in_order
from mpopf.models.equations import scaled, selector, spans
from mpopf.models.problem import Operation, Problem
from mpopf.models.program import Program

# The program is scaled already, and scaling it again can stall Clarabel; so can too little of this.
CLARABEL_ATTEMPTS: list[dict[str, Any]] = [
    {"equilibrate_enable": False},
    {"static_regularization_constant": 1e-7},
]
VIOLATION_COST = 1e4  # of the one slack that all of a period's limits share


class ConicPeriods(PeriodSolver):
    """Each period's solver is built when it is first needed, and then only updated."""

    def __init__(self, problem: Problem, threads: int) -> None:
        super().__init__(problem)
        self.program = program = Program(problem)
        self._threads = threads
        count, batteries = len(program.bus), program.batteries
        program.low[batteries], program.high[batteries] = (
            -np.inf,
            np.inf,
        )  # the proximal term bounds them
        limits, bound, soft = program.inequalities()
        power = selector(np.arange(len(batteries)), batteries, (len(batteries), count))
        cone_rows, cones = _cones(program)
        parts = [program.equal, power, -power, limits, sp.csr_array((1, count)), cone_rows]
        equal, self._high, self._low, limited, no_slack, conic = spans(p.shape[0] for p in parts)
        self._cones = [
            clarabel.ZeroConeT(len(equal)),
            clarabel.NonnegativeConeT(no_slack[0] + 1 - len(equal)),
            *cones,
        ]
        radii = conic[: 3 * program.discs.shape[0] : 3]
        eased = np.r_[limited[:soft], no_slack, radii[program.circles.sum() :]]
        stacked = sp.vstack(parts)
        slack = selector(eased, 0 * eased, (stacked.shape[0], 1), -1.0)
        self._matrix = sp.csc_matrix(sp.hstack([stacked, slack]))
        self._right = np.zeros((stacked.shape[0], problem.periods))
        self._right[equal], self._right[limited], self._right[radii] = program.value, bound, 1
        self._solvers: dict[int, Any] = {}
        self._known: dict[int, tuple[bytes, tuple[Array, float]]] = {}
        self._x = np.full((count + 1, problem.periods), np.nan)
        self._duals = np.zeros_like(program.value)

    def _solve(self, proximal: ProximalTerm, trial: bool) -> SubproblemSolution:
        return self.solve_only(np.arange(self._problem.periods), proximal)

    def solve_only(self, chosen: Array, proximal: ProximalTerm) -> SubproblemSolution:
        """The solution has a column for each chosen period."""
        program, proximal = self.program, proximal.during(chosen)
        rating = program.problem.storage.rating[:, None]
        curvature = proximal.curvature * rating**2 / program.unit
        slope = proximal.slope * rating / program.unit
        self._right[np.ix_(self._high, chosen)] = proximal.high / rating
        self._right[np.ix_(self._low, chosen)] = -proximal.low / rating
        found = map_in_threads(self._threads, self._one_if_new, chosen, curvature.T, slope.T)
        held, gap = (np.stack(values, axis=-1) for values in zip(*found, strict=True))
        x, slack = self._x[:-1, chosen], self._x[-1, chosen]
        power = rating * x[program.batteries]
        price = proximal.slope + proximal.curvature * power + held * program.unit / rating
        cost = program.unit * (program.cost[:, chosen] * x).sum(axis=0)
        bound = cost + (price * power).sum(axis=0) + program.unit * (VIOLATION_COST * slack - gap)
        solved = SubproblemSolution(power, price, cost, bound, slack / 2, 0 * cost)
        return solved.failed(np.isnan(slack), proximal, program.problem.tariff.buy[chosen])

    def _one_if_new(self, period: int, curvature: Array, slope: Array) -> tuple[Array, float]:
        """Windows and checks of the gap often repeat a period's last proximal term."""
        ends = self._right[self._low, period], self._right[self._high, period]
        proximal = np.concatenate([curvature, slope, *ends]).tobytes()
        if period not in self._known or self._known[period][0] != proximal:
            self._known[period] = proximal, self._one(period, curvature, slope)
        return self._known[period][1]

    def _one(self, period: int, curvature: Array, slope: Array) -> tuple[Array, float]:
        """Returns the multipliers of the term's bounds, and the solver's own duality gap."""
        batteries, count = self.program.batteries, len(self._x)
        linear = np.r_[self.program.cost[:, period], VIOLATION_COST]
        linear[batteries] += slope
        right = self._right[:, period]
        for attempt, options in enumerate(CLARABEL_ATTEMPTS):
            if solver := None if attempt else self._solvers.get(period):
                solver.update(q=linear, b=right, **{"P": curvature} if len(curvature) else {})
            else:
                square = sp.csc_matrix((curvature + 1e-300, (batteries, batteries)), (count, count))
                solver = clarabel.DefaultSolver(
                    square, linear, self._matrix, right, self._cones, _settings(options)
                )
                self._solvers.setdefault(period, solver)
            found = solver.solve()
            if str(found.status) in ("Solved", "AlmostSolved"):
                duals = np.array(found.z)
                self._x[:, period], self._duals[:, period] = found.x, -duals[: len(self._duals)]
                gap = abs(found.obj_val - found.obj_val_dual)
                if str(found.status) != "Solved":
                    gap += self._dual_infeasibility(period, curvature, linear, duals)
                return duals[self._high] - duals[self._low], gap
        self._x[:, period] = np.nan
        return 0 * slope, 0.0

    def _dual_infeasibility(
        self, period: int, curvature: Array, linear: Array, duals: Array
    ) -> float:
        """By how much it can put the dual objective above the optimum. Variables are near 1."""
        x, batteries = self._x[:, period], self.program.batteries
        residual = linear + self._matrix.T @ duals
        residual[batteries] += curvature * x[batteries]
        return float(abs(residual) @ (1 + abs(x)))

    def operation(self, periods: Selection = slice(None)) -> Operation:
        return self.program.operation(self._x[:-1, periods], self._duals[:, periods], periods)


class VariedConicPeriods(PeriodSolver):
    """The same where taps or capacitors move, with a program for each network that occurs."""

    def __init__(self, problem: Problem, threads: int) -> None:
        super().__init__(problem)
        self._parts = [(own, ConicPeriods(one, threads)) for own, one in problem.variants()]

    def _among(self, chosen: Selection) -> list[tuple[Array, Array, ConicPeriods]]:
        """Each part's periods, and the places among them of those that are chosen."""
        chosen = np.arange(self._problem.periods)[chosen]
        parts = ((own, np.flatnonzero(np.isin(own, chosen)), one) for own, one in self._parts)
        return [part for part in parts if len(part[1])]

    def _solve(self, proximal: ProximalTerm, trial: bool) -> SubproblemSolution:
        return self.solve_only(np.arange(self._problem.periods), proximal)

    def solve_only(self, chosen: Array, proximal: ProximalTerm) -> SubproblemSolution:
        parts = self._among(chosen)
        solved = [one.solve_only(places, proximal.during(own)) for own, places, one in parts]
        return in_order([own[places] for own, places, _ in parts], solved)

    def operation(self, periods: Selection = slice(None)) -> Operation:
        parts = self._among(periods)
        found = [one.operation(places) for _, places, one in parts]
        return in_order([own[places] for own, places, _ in parts], found)


def conic_periods(problem: Problem, threads: int) -> ConicPeriods | VariedConicPeriods:
    return (VariedConicPeriods if problem.varied else ConicPeriods)(problem, threads)


def _cones(program: Program) -> tuple[sp.csr_array, list[Any]]:
    """Rows and cones of the discs, each with its radius first; then those of the blocks."""
    discs = program.discs
    parts = sp.vstack([sp.csr_array(discs.shape), discs.real, discs.imag], "csr")
    rows = [parts[np.arange(parts.shape[0]).reshape(3, -1).T.ravel()]]
    cones = [clarabel.SecondOrderConeT(3)] * discs.shape[0]
    for size, variables in program.equations.blocks.items():
        if size == 2:
            rows.append(-program.cones(size))
            cones += [clarabel.SecondOrderConeT(4)] * len(variables)
        else:
            rows.append(-_triangles(program.cones(size), 2 * size))
            cones += [clarabel.PSDTriangleConeT(2 * size)] * len(variables)
    return sp.csr_array(sp.vstack(rows)), cones


def _settings(options: dict[str, Any]) -> Any:
    settings = clarabel.DefaultSettings()
    # Presolving and chordal decomposition would forbid updates.
    fixed = {"verbose": False, "presolve_enable": False, "chordal_decomposition_enable": False}
    for name, value in (fixed | {"max_threads": 1} | options).items():
        setattr(settings, name, value)
    return settings


def _triangles(matrices: sp.csr_array, size: int) -> sp.csr_array:
    """From whole matrices to the scaled triangles that Clarabel takes."""
    row, column = np.tril_indices(size)
    count = matrices.shape[0] // size**2
    picked = (size**2 * np.arange(count)[:, None] + size * row + column).ravel()
    return scaled(np.tile(np.where(row == column, 1, np.sqrt(2)), count), matrices[picked])
