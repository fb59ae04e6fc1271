"""`temporal-neighbour`: each bus and period is an agent, and every update has a closed form.

An agent talks to its parent, its children and, with a battery, its own earlier periods. The period
solver takes no part in the iterations: it only recovers and certifies a schedule.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from mpopf.case.table import Array
from mpopf.kernels.node_admm.updates import (
    DUAL,
    MEAN,
    OWN,
    RESIDUAL,
    Sets,
    Sparse,
    update_in_space,
    update_in_time,
)
from mpopf.kernels.runtime.lanes import LANES
from mpopf.methods.admm.agents import Agents
from mpopf.methods.admm.splitting import Residuals, Splitting
from mpopf.methods.periods import SubproblemSolution
from mpopf.methods.periods.base import in_order
from mpopf.methods.periods.blocks import from_blocks, to_blocks
from mpopf.methods.solution import Run
from mpopf.methods.storage_step import nearest_schedule
from mpopf.models.problem import Problem

FIRST_RHO = 0.2
BALANCE = 0.5  # the primal residual over the movement at which the iteration is fastest


class TemporalNeighbours(Splitting):
    """ρ is free of units: for powers over their subtree's, and costs over the feeder's."""

    holds_self_discharge = False
    relaxation = 1.6
    tolerances = (1e-4, 1e-4)
    iterations_per_step = 50
    max_iterations = 200_000
    saved = ("values", "equations", "history", "vectors")

    def __init__(self, problem: Problem, run: Run) -> None:
        super().__init__(problem, run)
        self._variants = [(own, Agents(problem.as_in(own[0]))) for own in problem.alike]
        self._agents = agents = self._variants[0][1]
        # The agents of all variants have the same variables, and so can share their weights.
        agents.weight = np.max([one.weight for _, one in self._variants], axis=0)
        self.rho = problem.settings.rho or FIRST_RHO
        self.steps_per_check = (
            2 if problem.feeder.phase_count == 1 else 200
        )  # Clarabel's checks are dear
        self._value = np.ascontiguousarray(
            to_blocks(self._by_period(lambda one, own: one.value[:, own]))
        )
        blocks, (rows, variables) = len(self._value), agents.matrix.shape
        self.values = np.zeros((blocks, 2, variables, LANES))
        self.equations = np.zeros((blocks, 2, rows, LANES))
        self.history = np.zeros((2, len(agents.power), problem.periods))
        cones, self.vectors = _cones(agents, blocks)
        data = np.ascontiguousarray(
            np.stack(
                [to_blocks(part) for part in self._by_period(lambda one, own: one.data[..., own])],
                axis=1,
            )
        )
        network = len(agents.program.equations.bus)
        self._sets = Sets(data, agents.weight, network, cones, agents.circles, agents.radii)
        self._scratch = np.zeros((self.threads, 4 * cones[:, 1].max(initial=0) ** 2, LANES))
        self._matrices = (
            self._sparse(lambda one: one.matrix),
            self._sparse(lambda one: one.matrix.T),
        )
        self._start_at_energy_price()

    def _by_period(self, values: Callable[[Agents, Array], Array]) -> Array:
        """`values` takes the agents of one variant, and its periods."""
        return in_order(self.problem.alike, [values(one, own) for own, one in self._variants])

    def _sparse(self, matrix_of: Callable[[Agents], sp.csr_array]) -> Sparse:
        """With the entries that any variant has."""
        pattern = sp.csr_array(sum(abs(matrix_of(one)) for _, one in self._variants))
        places, varies = pattern.tocoo().coords, len(self._variants) > 1
        entries = self._by_period(
            lambda one, own: np.outer(sp.csr_array(matrix_of(one))[places], np.ones(len(own)))
        )
        lanes = np.ascontiguousarray(to_blocks(entries if varies else entries[:, :1]))
        return Sparse(pattern.indptr.astype(int), pattern.indices.astype(int), lanes)

    def _start_at_energy_price(self) -> None:
        agents, program = self._agents, self._agents.program
        price = np.zeros_like(agents.value)
        balances = program.active.shape[0]
        size = self.problem.power_scale[program.equal_bus[:balances], None]
        price[:balances] = -size * self.problem.tariff.buy / program.unit
        duals = self._by_period(
            lambda one, own: spsolve(sp.csc_array(one.mix.T), price[:, own]).reshape(-1, len(own))
        )
        self.equations[:, DUAL] = to_blocks(duals) / self.rho

    def step(self) -> Residuals:
        self._iterate(self.iterations_per_step - 1)
        before = self.values[:, MEAN].copy()
        self._iterate(1)
        periods, weight = self.problem.periods, self._agents.weight[:, None]
        moved = from_blocks(self.values[:, MEAN] - before, periods)
        squared = np.sum(from_blocks(self.equations[:, RESIDUAL], periods) ** 2)
        squared += np.sum(self.history[RESIDUAL] ** 2 * periods * (np.arange(periods) + 2))
        primal, dual = np.sqrt(np.array([squared, np.sum(weight * moved**2)]) / periods)
        imbalance = float(primal / max(dual, 1e-300)) / BALANCE
        return Residuals(float(primal), float(self.rho * dual), imbalance)

    def _iterate(self, count: int) -> None:
        agents, threads, relaxation = self._agents, self.threads, self.relaxation
        network = float(self.rho), relaxation, self._sets, *self._matrices, self._value
        state = self.values, self.equations, self.vectors, self._scratch
        batteries = relaxation, agents.soc_decrease, agents.soc, agents.initial
        for _ in range(count):
            update_in_space(threads, len(self.values), *network, *state)
            update_in_time(threads, len(agents.soc_decrease), *batteries, self.values, self.history)

    def set_rho(self, rho: float) -> None:
        for duals in (self.equations[:, DUAL], self.history[DUAL], self.values[:, OWN]):
            duals *= self.rho / rho
        self.rho = rho

    def _power(self) -> Array:
        agents = self._agents
        scaled = from_blocks(self.values[:, MEAN, agents.power], self.problem.periods)
        return scaled * (self.problem.storage.rating / agents.unit[agents.power])[:, None]

    def schedule(self) -> Array:
        return nearest_schedule(self.problem.storage, self._power(), self.threads)

    def priced(self) -> SubproblemSolution:
        """The agents' prices, made exact by one solve of each period's network near their power."""
        agents, program, problem = self._agents, self._agents.program, self.problem
        duals = self.rho * from_blocks(self.equations[:, DUAL], problem.periods)
        duals = self._by_period(lambda one, own: one.mix.T @ duals[:, own])
        marginal_value = -(program.equal.T @ duals[: len(program.value)])[agents.power]
        price = marginal_value * program.unit / problem.storage.rating[:, None]
        self.solved = self.solve_near(self._power(), price)
        return self.solved

    @property
    def dual_count(self) -> int:
        return len(self._agents.value) * self.problem.periods + self.history[DUAL].size


def _cones(agents: Agents, blocks: int) -> tuple[Array, Array]:
    """Each block's first variable, size and place among the eigenvectors, which start as axes."""
    cones, identities, place = [], [np.zeros(0)], 0
    for size, variables in agents.program.equations.blocks.items():
        for first in variables[:, 0]:
            cones.append((first, size, place))
            if size > 2:
                identities.append(np.eye(size, dtype=complex).ravel().view(float))
                place += 2 * size**2
    vectors = np.tile(np.concatenate(identities)[None, :, None], (blocks, 1, LANES))
    return np.array(cones, int).reshape(-1, 3), vectors
