"""The compiled solvers against Clarabel, on seeded random feeders."""

import re
from dataclasses import replace

import numba
import numpy as np
import pytest
from random_cases import random_case
from support import solve

from mpopf.case.model import Model
from mpopf.kernels.runtime.records import load, store
from mpopf.methods.periods import ProximalTerm
from mpopf.methods.periods.compiled import CompiledPeriods
from mpopf.methods.periods.conic import ConicPeriods
from mpopf.methods.periods.multiphase import MultiphaseNetwork
from mpopf.methods.periods.single_phase import SinglePhasePeriods
from mpopf.models.problem import Problem


def random_problem(seed, model):
    keys = {
        "model": model,
        "objective": ["cost", "exchange", "losses"][seed % (3 if model == "socp" else 2)],
        "batteries": {"reactive": seed % 2 == 1},
        "pv": {"curtail": seed % 4 == 0},
    }
    return Problem.of(random_case(seed, periods=9, tight=seed % 5 > 1, **keys))


def phasor_periods(problem, threads):
    return CompiledPeriods(MultiphaseNetwork(problem, threads))


def proximal_terms(problem, seed):
    rng, rating = np.random.default_rng(seed), problem.storage.charge_max
    for _ in range(2):  # a cold start, then a warm one
        slope = problem.tariff.buy * rng.uniform(0.9, 1.1, rating.shape)
        yield ProximalTerm(0.07 / rating, slope, -rating, rating)


def total(solved, proximal):
    return solved.cost + (
        (0.5 * proximal.curvature * solved.power + proximal.slope) * solved.power
    ).sum(axis=0)


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("model", ["socp", "lindistflow", "copperplate"])
def test_single_phase_solver_equals_clarabel(seed, model):
    problem = random_problem(seed, model)
    ours, theirs = SinglePhasePeriods(problem, 1), ConicPeriods(problem, 1)
    for proximal in proximal_terms(problem, seed):
        one, other = ours.solve(proximal), theirs.solve(proximal)
        met = other.violation < 1e-7
        assert met.any()
        assert ((one.violation < 1e-6) == (other.violation < 1e-6)).all()
        size = problem.source_scale.sum()
        assert total(one, proximal)[met] == pytest.approx(
            total(other, proximal)[met], abs=2e-6 * size
        )
        assert one.power[:, met] == pytest.approx(other.power[:, met], abs=1e-3 * size)
    assert ours.fallbacks == 0


@pytest.mark.parametrize("seed", range(12))
def test_exact_solver_equals_clarabel_where_the_relaxation_is_exact(seed):
    problem = random_problem(seed, "socp")
    ours, theirs = phasor_periods(replace(problem, model=Model.AC), 1), ConicPeriods(problem, 1)
    for proximal in proximal_terms(problem, seed):
        one, other = ours.solve(proximal), theirs.solve(proximal)
        met = other.violation < 1e-7
        assert met.any()
        assert (one.violation[met] < 1e-6).all()
        size = problem.source_scale.sum()
        assert total(one, proximal)[met] == pytest.approx(
            total(other, proximal)[met], abs=2e-6 * size
        )


def test_periods_at_a_negative_price_go_to_clarabel_and_are_counted():
    case = random_case(1, periods=6)
    price = case.profiles.price * [1, 1, -1, 1, -1, 1]
    problem = Problem.of(replace(case, profiles=replace(case.profiles, price=price)))
    ours, proximal = SinglePhasePeriods(problem, 1), next(proximal_terms(problem, 1))
    assert ours.solve(proximal).cost == pytest.approx(
        ConicPeriods(problem, 1).solve(proximal).cost, rel=1e-6
    )
    assert ours.fallbacks == 2


@pytest.mark.parametrize("kind", [SinglePhasePeriods, phasor_periods, ConicPeriods])
def test_a_pull_is_broadcast_or_refused(kind):
    problem = random_problem(1, "socp")
    rating, buy = problem.storage.charge_max, problem.tariff.buy
    whole = ProximalTerm(np.full(rating.shape, 2.0), 0 * rating + buy, 0 * rating, rating)
    brief = ProximalTerm(2, buy[None], 0, problem.storage.rating[:, None])
    assert (kind(problem, 1).solve(brief).power == kind(problem, 1).solve(whole).power).all()
    with pytest.raises(ValueError, match="broadcast"):
        kind(problem, 1).solve(whole._replace(slope=whole.slope[:, 1:]))


def test_clarabel_as_the_subproblem_solver():
    result = solve("tadmm-local", 6, subproblem_solver="clarabel")
    assert result.objective == pytest.approx(3487.432, rel=1e-4)


def test_lanes_compile_to_vector_instructions():
    @numba.njit
    def square(values):
        store(values, 0, 0, load(values, 0, 0) * load(values, 0, 0))

    values = np.array([[1.0, 2.0, 3.0]])
    square(values)
    assert values.tolist() == [[1, 4, 9]]
    assert re.search(r"fmul[^\n]*<8 x double>", square.inspect_llvm(square.signatures[0]))
