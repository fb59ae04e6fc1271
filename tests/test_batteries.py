"""The batteries' exact kernels against CVXPY."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from random_cases import random_case

from mpopf.methods.admm.state_of_charge import FullHorizon, LocalWindows
from mpopf.methods.solution import Run
from mpopf.methods.storage_step import best_schedule
from mpopf.models.problem import Problem


@pytest.mark.parametrize("seed", range(24))
def test_best_schedule(seed):
    rng = np.random.default_rng(seed)
    settings = {
        "efficiency": [1.0, 0.85][seed % 2],
        "terminal": ["free", "initial", 0.5][seed % 3],
        "terminal_weight": 0.01 if seed % 3 and seed % 4 < 2 else None,
        "cycling": 0.02 * (seed % 5 == 0),
        "wear": 0.0,
        "self_discharge": 0.02 * (seed % 7 < 3),
    }
    storage = Problem.of(random_case(seed, buses=8, periods=10, batteries=settings)).storage
    rating, shape = storage.rating[:, None], storage.low.shape
    storage = replace(storage, charge_max=storage.charge_max * (rng.random(shape) > 0.2))
    curvature = rng.uniform(0.1, 2, shape) / rating * (seed < 16)
    slope = rng.normal(-0.5, 1, shape)
    power, least = best_schedule(storage, curvature, slope, 1)

    into, out = cp.Variable(shape, nonneg=True), cp.Variable(shape, nonneg=True)
    p = cp.multiply(rating, out - into)
    drawn = cp.multiply(rating, out / settings["efficiency"] - into * settings["efficiency"])
    kept, ages = storage.retention[0], np.arange(10) - np.arange(10)[:, None]
    charge = np.outer(storage.initial, kept ** np.arange(1, 11)) - drawn @ np.triu(kept**ages)
    cost = cp.sum(
        cp.multiply(curvature / 2, p**2) + cp.multiply(slope, p) + storage.cycling * (drawn - p)
    )
    cost += storage.terminal_weight @ cp.square(charge[:, -1] - storage.target)
    limits = [
        into <= storage.charge_max / rating,
        out <= 1,
        charge >= storage.low,
        charge <= storage.high,
    ]
    optimum = cp.Problem(cp.Minimize(cost / rating.sum()), limits).solve("CLARABEL") * rating.sum()
    assert least == pytest.approx(optimum, abs=1e-6 * rating.sum())
    if curvature.any():
        assert power / rating == pytest.approx(p.value / rating, abs=2e-3)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("kind", "reach"), [(LocalWindows, 1), (FullHorizon, 5)])
def test_a_window_is_the_papers_subproblem(seed, kind, reach):
    """On a copper plate each battery's subproblem stands alone."""
    efficiency = [1.0, 0.9][seed % 2]
    keys = {
        "model": "copperplate",
        "penalty": "fixed",
        "batteries": {"efficiency": efficiency, "wear": 0.0},
    }
    case = random_case(seed, buses=4, periods=5, **keys)
    price = case.profiles.price * [1, -1, 1, 1, -1]
    problem = Problem.of(replace(case, profiles=replace(case.profiles, price=price)))
    splitting, storage = kind(problem, Run()), problem.storage
    full, rating = storage.high[0, 0], storage.rating[0]
    targets = np.random.default_rng(seed).uniform(-0.2, 1.2, splitting.duals.shape) * full
    copies = splitting.local(targets)
    rho = splitting.rho * case.profiles.step_hours**2 / problem.tariff.scale * rating
    for t in range(5):
        first, last = max(t - reach, 0), min(t + reach, 4)
        charge, into, out = cp.Variable(6), cp.Variable(5, nonneg=True), cp.Variable(5, nonneg=True)
        held = charge[first + 1 : last + 2]
        limits = [charge[0] == storage.initial[0] / rating, into <= 1, out <= 1]
        limits += [held >= storage.low[0, 0] / rating, held <= full / rating]
        for s in range(first + (first > 0), last + 1):
            limits.append(charge[s + 1] == charge[s] + efficiency * into[s] - out[s] / efficiency)
        pull = cp.sum_squares(held - targets[0, t, : held.size] / rating)
        cost = rho / 2 * pull - problem.tariff.buy[t] * (out[t] - into[t])
        cp.Problem(cp.Minimize(cost), limits).solve("CLARABEL")
        assert copies[0, t, : held.size] / rating == pytest.approx(held.value, abs=1e-3)
