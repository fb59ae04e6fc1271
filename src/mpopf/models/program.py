"""One period's network, inverters and tariff as a conic program.

The matrices are the same in every period, and arrays have a column for each. Every method that
hands a convex model to a general solver, or splits it among buses, starts from here.
"""

import numpy as np
import scipy.sparse as sp

from mpopf.case.feeder import BASE_KVA
from mpopf.case.table import Array
from mpopf.models.branch_flow import branch_flow
from mpopf.models.equations import Equations, hermitian_basis, scaled, selector
from mpopf.models.limits import NO_CEILING
from mpopf.models.linear_phases import linear_phases
from mpopf.models.power_flow import Flow
from mpopf.models.problem import Operation, Problem
from mpopf.models.sdp import sdp

MOST_EXPORT = 100.0  # times the island's size; keeps a variable bounded where it costs nothing


def equations_of(problem: Problem) -> Equations:
    if problem.feeder.width == 1:
        return branch_flow(problem)
    return linear_phases(problem) if problem.approximate else sdp(problem)


class Program:
    """Minimise cost·x, which times `unit` is the scaled cost, subject to

    equal @ x = value;  low <= x <= high;  floor <= limited @ x <= ceiling;
    |discs @ x| <= 1 for each complex row;  the equations' blocks are positive semidefinite.

    x holds the network's variables, then p and q of the inverters (the batteries' p first, over
    their rating), then each source's import and, if it earns less, its export.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.equations = problem, equations_of(problem)
        self.unit = float(problem.source_size.sum())
        inverters, tariff = problem.inverters, problem.tariff
        batteries, sources = len(problem.feeder.batteries), problem.feeder.sources.bus
        free_p = (inverters.p_low < inverters.p_high).any(axis=1)
        free_p[:batteries] = True
        free_q = (inverters.q_low < inverters.q_high).any(axis=1)
        kinked = np.full(len(sources), (tariff.sell < tariff.buy).any())
        at = inverters.connection.bus
        parts = [self.equations.bus, at[free_p], at[free_q], sources, sources[kinked]]
        self.bus = np.concatenate(parts)
        _, p, q, imported, exported = np.split(
            np.arange(len(self.bus)), np.cumsum([len(part) for part in parts[:-1]])
        )
        self.batteries = p[:batteries]
        self.low, self.high = np.full(
            (2, len(self.bus), problem.periods), [[[-np.inf]], [[np.inf]]]
        )
        rating = inverters.rating[:, None]
        self.low[p], self.high[p] = (
            (inverters.p_low / rating)[free_p],
            (inverters.p_high / rating)[free_p],
        )
        self.low[q], self.high[q] = (
            (inverters.q_low / rating)[free_q],
            (inverters.q_high / rating)[free_q],
        )
        self.low[exported], self.high[exported] = 0, MOST_EXPORT
        self.power = self._pick(free_p, p, inverters.rating) + self._pick(
            free_q, q, 1j * inverters.rating
        )
        self.set_power = (
            inverters.p_low * ~free_p[:, None] + 1j * inverters.q_low * ~free_q[:, None]
        )
        self.imported = self._pick(np.ones(len(sources), bool), imported, problem.source_size)
        self.exported = self._pick(kinked, exported, problem.source_size)
        self._balance()
        self._limit(kinked)
        self.circles = np.isfinite(inverters.circle) & free_p & free_q
        self.discs = scaled(1 / inverters.circle, self.power)[np.flatnonzero(self.circles)]
        if np.iscomplexobj(self.equations.loading):
            self.discs = sp.vstack([self.discs, self._widened(self.equations.loading)], "csr")
        weights = (self.imported, self.exported, self._widened(self.equations.loss))
        prices = np.array([tariff.buy, tariff.buy - tariff.sell, tariff.loss]) / self.unit
        self.cost = np.column_stack([weight.sum(axis=0) for weight in weights]) @ prices

    def _pick(self, chosen: Array, variables: Array, unit: Array) -> sp.csr_array:
        return selector(
            np.flatnonzero(chosen), variables, (len(chosen), len(self.bus)), unit[chosen]
        )

    def _widened(self, matrix: sp.csr_array) -> sp.csr_array:
        matrix = sp.csr_array(matrix)
        return sp.csr_array(
            (matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], len(self.bus))
        )

    def _balance(self) -> None:
        """At a source the phases' active power adds up to the import, and var is free."""
        problem, equations, buses = self.problem, self.equations, self.problem.feeder.buses
        to_nodes = problem.to_nodes(problem.inverters.connection)
        self.supply = self._widened(equations.supply) + to_nodes @ self.power
        self.demand = problem.demand.reshape(-1, problem.periods) - to_nodes @ self.set_power
        nodes = np.flatnonzero(buses.phases)
        bus = nodes // problem.feeder.width
        fed = buses.parent[bus] >= 0
        row = np.where(fed, np.cumsum(fed) - 1, fed.sum() + problem.island[bus])
        row_bus = np.r_[bus[fed], problem.feeder.sources.bus]
        self.active = selector(row, nodes, (len(row_bus), buses.phases.size), 1 / problem.size[bus])
        reactive = self.active[: fed.sum()]
        metered = sp.vstack(
            [
                sp.csr_array((fed.sum(), len(self.bus))),
                scaled(1 / problem.source_size, self.imported),
            ]
        )
        self.equal = sp.vstack(
            [
                self.active @ self.supply.real + metered,
                reactive @ self.supply.imag,
                self._widened(equations.link),
            ],
            "csr",
        )
        self.equal.eliminate_zeros()
        self.equal_bus = np.r_[row_bus, bus[fed], equations.link_bus]
        self.value = np.vstack(
            [self.active @ self.demand.real, reactive @ self.demand.imag, equations.link_value]
        )

    def _limit(self, kinked: Array) -> None:
        problem, equations, tariff = self.problem, self.equations, self.problem.tariff
        limits, size, width = problem.limits, problem.source_size, problem.feeder.width
        sources = problem.feeder.sources.bus
        low, high = limits.low[limits.row.ravel()], limits.high[limits.row.ravel()]
        groups: list[tuple[Array, ...]] = [
            (
                self._widened(equations.voltage),
                np.where(low > 0, low**2, -np.inf),
                np.where(high < NO_CEILING, high**2, np.inf),
                np.arange(len(low)) // width,
            ),
            (
                scaled(1 / size, self.imported),
                -tariff.export_limit / size[:, None],
                tariff.import_limit / size[:, None],
                sources,
            ),
            (
                scaled(1 / size, self.imported + self.exported),
                np.where(kinked, 0, -np.inf)[:, None],
                np.inf,
                sources,
            ),
        ]
        if not np.iscomplexobj(equations.loading):
            groups.append(
                (self._widened(equations.loading), -np.inf, 1, equations.loading_node // width)
            )
        floor, ceiling = (
            np.vstack(
                [np.broadcast_to(group[side], (len(group[3]), problem.periods)) for group in groups]
            )
            for side in (1, 2)
        )
        rows = np.flatnonzero((np.isfinite(floor) | np.isfinite(ceiling)).any(axis=1))
        self.limited = sp.vstack([group[0] for group in groups], "csr")[rows]
        self.limited_bus = np.concatenate([group[3] for group in groups])[rows]
        self.limits_voltage = rows < len(low)
        self.floor, self.ceiling = floor[rows], ceiling[rows]

    def inequalities(self) -> tuple[sp.csr_array, Array, int]:
        """matrix @ x <= bound, and how many of the first rows limit the network."""
        bounded = sp.eye_array(len(self.bus), format="csr")
        matrix = sp.vstack([self.limited, -self.limited, bounded, -bounded], "csr")
        bound = np.vstack([self.ceiling, -self.floor, self.high, -self.low])
        rows = np.flatnonzero(np.isfinite(bound).any(axis=1))
        loose = np.where(np.isfinite(bound[rows]), bound[rows], NO_CEILING**2)
        return matrix[rows], loose, int((rows < 2 * len(self.floor)).sum())

    def cones(self, size: int) -> sp.csr_array:
        """Rows for each block in turn: a second-order cone if it is 2×2, else a real matrix."""
        if size == 2:
            half = np.sqrt(0.5)
            one = np.array([[half, half, 0, 0], [half, -half, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
        else:
            basis = hermitian_basis(size)
            real = np.block([[basis.real, -basis.imag], [basis.imag, basis.real]])
            one = real.reshape(size**2, -1).T
        variables = self.equations.blocks[size]
        picked = selector(
            np.arange(variables.size), variables.ravel(), (variables.size, len(self.bus))
        )
        return sp.csr_array(sp.kron(sp.eye_array(len(variables)), sp.csr_array(one)) @ picked)

    def operation(self, x: Array, duals: Array, periods: slice | Array = slice(None)) -> Operation:
        """`duals` are the cost's derivatives by `value`. Like x, they are those of `periods`."""
        equations, feeder = self.equations, self.problem.feeder
        own, shape = x[: len(equations.bus)], (len(feeder.buses), feeder.width, x.shape[1])
        sent = (equations.sent @ own).reshape(shape).astype(complex)
        roots = feeder.sources.bus
        sent[roots] = (self.demand[:, periods] - self.supply @ x).reshape(shape)[roots]
        loading = np.zeros((shape[0] * shape[1], shape[2]))
        share = abs(equations.loading @ own)
        share = share if np.iscomplexobj(equations.loading) else np.sqrt(share)
        np.fmax.at(loading, equations.loading_node, share)
        flow = Flow(
            np.sqrt(np.maximum(equations.voltage @ own, 0)).reshape(shape),
            BASE_KVA * sent,
            BASE_KVA * (equations.loss @ own).reshape(shape),
            loading.reshape(shape),
        )
        price = self.unit * (self.active.T @ duals[: self.active.shape[0]]).reshape(shape)
        return Operation(flow, self.power @ x + self.set_power[:, periods], price, self._slack(x))

    def _slack(self, x: Array) -> Array:
        """Weighted by the branch's voltage drop: on a switch ℓ is free, and means nothing."""
        problem, slack = self.problem, np.zeros(x.shape[1])
        branches = problem.feeder.branches
        drop = abs(branches.z).max(axis=(1, 2)) * problem.size * ~branches.source_impedance
        for size, variables in {} if problem.approximate else self.equations.blocks.items():
            matrices = np.einsum(
                "kab,nkt->ntab", hermitian_basis(size), np.nan_to_num(x[variables])
            )
            values = np.linalg.eigvalsh(matrices)
            ratio = values[..., -2] / np.maximum(values[..., -1], 1e-300)
            slack = np.maximum(slack, (drop[self.bus[variables[:, :1]]] * ratio).max(axis=0))
        return slack
