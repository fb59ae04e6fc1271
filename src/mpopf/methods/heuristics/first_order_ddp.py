"""`ddp-first-order`: the baseline of Jha, Paul and Dubey's proposal.

A sweep solves each period alone, from the state of charge e that the one before left, with the cost
−μ·e on what it leaves. The costate μ is minus the derivative of the next period's optimum by e, as
the sweeps before found it. It tends to cycle near the optimum, so the best schedule is kept.
"""

import time
from dataclasses import replace

import numpy as np

from mpopf.case.table import Array, Row
from mpopf.methods.certificate import FEASIBLE
from mpopf.methods.heuristics.fixed_schedule import judge
from mpopf.methods.periods import PeriodSolver, ProximalTerm, SubproblemSolution, period_solver
from mpopf.methods.solution import Run, Solution
from mpopf.models.problem import Problem
from mpopf.models.storage import Storage

SWEEPS, SETTLED = 200, 1e-6
DAMPING, DAMPING_SWEEPS = 0.5, 10  # the weight of a new costate, which halves in so many sweeps
DEAREST = 100.0  # times the mean price: a limit that is missed has a far higher one


def first_order_ddp(problem: Problem, run: Run) -> Solution:
    start, storage, periods = (
        time.perf_counter(),
        problem.storage.with_reachable_limits(),
        problem.periods,
    )
    networks = [period_solver(problem.during(slice(t, t + 1)), Run()) for t in range(periods)]
    costate = np.zeros((len(storage.rating), periods + 1))  # column t prices what period t is left
    price = np.tile(problem.tariff.buy, (len(costate), 1))
    best, best_power, history = (np.inf, np.inf), 0 * price, list[Row]()
    for sweep in range(1, (problem.settings.max_iterations or SWEEPS) + 1):
        power, found, soc, cost, violation = 0 * price, 0 * costate, storage.initial, 0.0, FEASIBLE
        for t in range(periods):
            soc = storage.retention * soc
            solved, found[:, t] = _period(
                networks[t], storage, t, soc, storage.retention * costate[:, t + 1], price[:, t]
            )
            power[:, t], price[:, t] = solved.power[:, 0], solved.price[:, 0]
            soc = soc - storage.soc_decrease(solved.power)[:, 0]
            cost, violation = cost + solved.cost[0], max(violation, solved.violation[0])
        cost += storage.cost(power, storage.soc_decrease(power))
        if (violation, cost) < best:
            best, best_power = (violation, cost), power
        change = np.clip(found, -DEAREST, DEAREST) - costate
        costate += change * (1 if sweep == 1 else DAMPING / (1 + sweep / DAMPING_SWEEPS))
        row = {"iteration": sweep, "objective": cost, "dual_residual": abs(change).max(initial=0)}
        history.append(
            row | {"primal_residual": violation - FEASIBLE, "seconds": time.perf_counter() - start}
        )
        run.report(history[-1])
        if row["dual_residual"] < SETTLED:
            break
    whole = period_solver(problem, Run(run.threads))
    whole.solve(ProximalTerm.within(best_power, best_power))
    dispatch = problem.inverters.dispatch(problem.case, np.nan_to_num(whole.operation().power))
    return replace(judge(problem, dispatch, run), iterations=sweep, history=history)


def _period(
    network: PeriodSolver, storage: Storage, t: int, soc: Array, later: Array, price: Array
) -> tuple[SubproblemSolution, Array]:
    """Returns period t's optimum and costate. `price` is a guess of the batteries' nodal prices."""
    weight = 2 * storage.terminal_weight * (t == storage.low.shape[1] - 1)
    value = (
        later + storage.cycling - weight * (soc - storage.target)
    )  # of the first unit taken from the store
    into, out = storage.charge_efficiency, 1 / storage.discharge_efficiency
    by_soc = storage.power(np.column_stack([soc - storage.high[:, t], soc - storage.low[:, t]])).T
    low, high = np.clip(by_soc, -storage.charge_max[:, t], storage.discharge_max[:, t])
    for _ in range(3):  # a lossy battery's cost has a kink at zero, so the price picks its side
        gives = (2 * (price + storage.cycling) > value * (into + out)) & (high > 0) | (low >= 0)
        rate, idle = np.where(gives, out, into), np.clip(0, low, high)
        ends = (
            np.where(storage.lossy & gives, idle, low),
            np.where(storage.lossy & ~gives, idle, high),
        )
        terms = (
            2 * storage.wear + weight * rate**2,
            value * rate - storage.cycling + storage.price,
            *ends,
        )
        solved = network.solve(ProximalTerm(*(term[:, None] for term in terms)))
        p, price = solved.power[:, 0], solved.price[:, 0] - storage.price
        other_side = np.where(
            gives, price + storage.cycling < value * into, price + storage.cycling > value * out
        )
        if not (
            other_side
            & storage.lossy
            & (abs(p) < FEASIBLE * storage.rating)
            & (low < 0)
            & (high > 0)
        ).any():
            break
    # At a bound on the state of charge, a unit more is used at once. Otherwise it is passed on.
    used = abs(by_soc - p).min(axis=0) < 1e-4 * storage.rating
    at_once = (price - 2 * storage.wear * p + storage.cycling) / rate - storage.cycling
    return solved, np.where(used, at_once, value - storage.cycling + weight * rate * p)
