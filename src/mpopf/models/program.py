"""One period's network, inverters and tariff as a conic program.

The matrices are the same in every period, and arrays have a column for each. Every method that
hands a convex model to a general solver, or splits it among buses, starts from here.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from mpopf.case.feeder import BASE_KVA
from mpopf.case.table import Array, Selection, Values
from mpopf.models.branch_flow import branch_flow
from mpopf.models.equations import Equations, hermitian_basis, scaled, selector, spans
from mpopf.models.linear_phases import linear_phases
from mpopf.models.power_flow import Flow
from mpopf.models.problem import Operation, Problem
from mpopf.models.sdp import sdp
from mpopf.models.voltage_limits import NO_CEILING

MOST_EXPORT = 100.0  # times the island's size; keeps a variable bounded where it costs nothing


def equations_of(problem: Problem) -> Equations:
    if problem.feeder.phase_count == 1:
        return branch_flow(problem)
    return linear_phases(problem) if problem.approximate else sdp(problem)


class Program:
    """Minimise cost·x, which times `unit` is the scaled cost, subject to

    equal @ x = value;  low <= x <= high;  floor <= limited @ x <= ceiling;
    |discs @ x| <= 1 for each complex row;  the equations' blocks are positive semidefinite.

    x holds the network's variables, then p and q of the inverters (the batteries' p first, over
    their rating), then each source's import and, if it earns less, its export and, under a demand
    charge, what it imports above the peak.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.equations = problem, equations_of(problem)
        self.unit = float(problem.source_scale.sum())
        inverters, tariff, sources = problem.inverters, problem.tariff, problem.feeder.sources.bus
        batteries, at = len(problem.feeder.batteries), inverters.connection.bus
        free_p = np.any(inverters.p_low < inverters.p_high, axis=1)
        free_p[:batteries] = True
        free_q = np.any(inverters.q_low < inverters.q_high, axis=1)
        buy, sell = np.broadcast_to(tariff.prices, (2, len(sources), problem.periods))
        kinked = np.full(len(sources), (sell < buy).any())
        peaked = np.full(len(sources), tariff.peak_price > 0)

        buses = [
            self.equations.bus,
            at[free_p],
            at[free_q],
            sources,
            sources[kinked],
            sources[peaked],
        ]
        self.bus = np.concatenate(buses)  # that each variable belongs to
        _, p, q, imported, exported, above = spans(map(len, buses))
        self.batteries = p[:batteries]
        self.low = np.full((len(self.bus), problem.periods), -np.inf)
        self.high = -self.low
        self.low[exported], self.high[exported] = 0, MOST_EXPORT
        self.low[above], self.high[above] = 0, MOST_EXPORT
        self.above_peak = self._pick(peaked, above, problem.source_scale)
        self.imported = self._pick(np.ones(len(sources), bool), imported, problem.source_scale)
        self.exported = self._pick(kinked, exported, problem.source_scale)

        self.limited_voltage = self._widened(self.equations.limited_voltage)
        self._inverters(free_p, p, free_q, q)
        self._balance()
        self._limit(kinked)
        cost = self.imported.T @ buy + self.exported.T @ (buy - sell)
        cost += np.outer(self._widened(self.equations.loss).sum(axis=0), tariff.loss)
        self.cost = (cost + tariff.peak_price * self.above_peak.sum(axis=0)[:, None]) / self.unit

    def _pick(self, chosen: Array, variables: Array, unit: Array) -> sp.csr_array:
        """A row for each element, which for those `chosen` is their variable times `unit`."""
        shape = len(chosen), len(self.bus)
        return selector(np.flatnonzero(chosen), variables, shape, unit[chosen])

    def _widened(self, matrix: sp.csr_array) -> sp.csr_array:
        """From a map of the network's variables to one of all."""
        matrix, shape = sp.csr_array(matrix), (matrix.shape[0], len(self.bus))
        return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), shape)

    def _inverters(self, free_p: Array, p: Array, free_q: Array, q: Array) -> None:
        """Their power is `power` @ x + `set_power`. Three-phase ratings are discs like theirs."""
        inverters, loading = self.problem.inverters, self.equations.loading
        rating = inverters.rating
        for free, variables, low, high in (
            (free_p, p, inverters.p_low, inverters.p_high),
            (free_q, q, inverters.q_low, inverters.q_high),
        ):
            self.low[variables] = low[free] / rating[free, None]
            self.high[variables] = high[free] / rating[free, None]
        self.power = self._pick(free_p, p, rating) + self._pick(free_q, q, 1j * rating)
        set_p, set_q = inverters.p_low * ~free_p[:, None], inverters.q_low * ~free_q[:, None]
        self.set_power = set_p + 1j * set_q
        self.circles = circles = np.isfinite(inverters.circle) & free_p & free_q
        self.circle_variables = np.column_stack([p[circles[free_p]], q[circles[free_q]]])
        self.discs = scaled(1 / inverters.circle, self.power)[np.flatnonzero(circles)]
        if np.iscomplexobj(loading):
            self.discs = sp.vstack([self.discs, self._widened(loading)], "csr")

    def _balance(self) -> None:
        """At a source the phases' active power adds up to the import, and var is free."""
        problem, equations, buses = self.problem, self.equations, self.problem.feeder.buses
        to_nodes = problem.to_nodes(problem.inverters.connection).tocsr()
        tied = 1j * problem.inverters.var_per_p
        given = self.power + scaled(tied, self.power.real)
        self.supply = self._widened(equations.supply) + to_nodes @ given
        self.demand = problem.demand().dense(buses.phases.size) - to_nodes @ self.set_power
        nodes = np.flatnonzero(buses.phases)
        bus = nodes // problem.feeder.phase_count
        fed = buses.parent[bus] >= 0
        row = np.where(fed, np.cumsum(fed) - 1, fed.sum() + problem.structure.island[bus])
        row_bus = np.r_[bus[fed], problem.feeder.sources.bus]
        self.active = selector(
            row, nodes, (len(row_bus), buses.phases.size), 1 / problem.power_scale[bus]
        )
        reactive = self.active[: fed.sum()]
        unmetered = sp.csr_array((fed.sum(), len(self.bus)))
        metered = sp.vstack([unmetered, scaled(1 / problem.source_scale, self.imported)])
        balances = self.active @ self.supply.real + metered, reactive @ self.supply.imag
        self.equal = sp.vstack([*balances, self._widened(equations.link)], "csr")
        self.equal.eliminate_zeros()
        self.equal_bus = np.r_[row_bus, bus[fed], equations.link_bus]
        self.value = np.vstack(
            [self.active @ self.demand.real, reactive @ self.demand.imag, equations.link_value]
        )

    def _ranges(self, kinked: Array) -> Iterator[tuple[sp.csr_array, Values, Values, Array]]:
        """Rows, their floor and ceiling, and their buses. The voltages come first."""
        problem, equations, tariff = self.problem, self.equations, self.problem.tariff
        limits, phase_count, sources = (
            problem.limits,
            problem.feeder.phase_count,
            problem.feeder.sources.bus,
        )
        low, high = limits.low[limits.row.ravel()], limits.high[limits.row.ravel()]
        band = np.where(low > 0, low**2, -np.inf), np.where(high < NO_CEILING, high**2, np.inf)
        yield self.limited_voltage, *band, np.arange(len(low)) // phase_count
        per_size = 1 / problem.source_scale
        most_in, most_out, var_in, var_out = tariff.source_limits * per_size[:, None]
        yield scaled(per_size, self.imported), -most_out, most_in, sources
        bought = scaled(per_size, self.imported + self.exported)
        yield bought, np.where(kinked, 0, -np.inf)[:, None], np.inf, sources
        below_peak = scaled(per_size, self.imported - self.above_peak)
        yield below_peak, -np.inf, tariff.peak * per_size[:, None], sources
        nodes = (phase_count * sources[:, None] + np.arange(phase_count)).ravel()
        of_source = np.arange(len(nodes)) // phase_count
        total = selector(of_source, nodes, (len(sources), len(low)), per_size[of_source])
        var = total @ self.demand.imag  # the var import is that, less the supply
        yield total @ self.supply.imag, var - var_in, var + var_out, sources
        if not np.iscomplexobj(equations.loading):
            yield (
                self._widened(equations.loading),
                -np.inf,
                1,
                equations.loading_node // phase_count,
            )

    def _limit(self, kinked: Array) -> None:
        matrices, floors, ceilings, buses = zip(*self._ranges(kinked), strict=True)
        shapes = [(len(bus), self.problem.periods) for bus in buses]
        floor = np.vstack(list(map(np.broadcast_to, floors, shapes)))
        ceiling = np.vstack(list(map(np.broadcast_to, ceilings, shapes)))
        rows = np.flatnonzero((np.isfinite(floor) | np.isfinite(ceiling)).any(axis=1))
        self.limited = sp.vstack(matrices, "csr")[rows]
        self.limited_bus = np.concatenate(buses)[rows]
        self.limits_voltage = rows < len(buses[0])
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

    def operation(self, x: Array, duals: Array, periods: Selection = slice(None)) -> Operation:
        """`duals` are the cost's derivatives by `value`. Like x, they are those of `periods`."""
        equations, feeder = self.equations, self.problem.feeder
        own, shape = x[: len(equations.bus)], (len(feeder.buses), feeder.phase_count, x.shape[1])
        sent = (equations.sent @ own).reshape(shape).astype(complex)
        roots = feeder.sources.bus
        sent[roots] = (self.demand[:, periods] - self.supply @ x).reshape(shape)[roots]
        loading = np.zeros((shape[0] * shape[1], shape[2]))
        share = abs(equations.loading @ own)
        share = share if np.iscomplexobj(equations.loading) else np.sqrt(share)
        np.fmax.at(loading, equations.loading_node, share)
        flow = Flow(
            np.sqrt(np.maximum(equations.voltage @ own, 0)).reshape(shape),
            np.sqrt(np.maximum(equations.limited_voltage @ own, 0)).reshape(shape),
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
        drop = abs(branches.z).max(axis=(1, 2)) * problem.power_scale * ~branches.source_impedance
        for size, variables in {} if problem.approximate else self.equations.blocks.items():
            matrices = np.einsum(
                "kab,nkt->ntab", hermitian_basis(size), np.nan_to_num(x[variables])
            )
            values = np.linalg.eigvalsh(matrices)
            ratio = values[..., -2] / np.maximum(values[..., -1], 1e-300)
            slack = np.maximum(slack, (drop[self.bus[variables[:, :1]]] * ratio).max(axis=0))
        return slack
