"""Divide a period's program among agents, one for each bus."""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from mpopf.case.table import Array, Values
from mpopf.models.equations import hermitian_basis, selector, spans
from mpopf.models.problem import Problem
from mpopf.models.program import Program

WEIGHT_EXPONENT = 0.25  # on a subtree's share of the feeder's power; chosen by trial
VOLTAGE_WEIGHT = 2.0  # voltages vary far less than flows, and their limits' multipliers are large
MARGIN = 0.4  # times the gap: agents keep this far inside the limits, so that recovery meets them


class Agents:
    """The program with every limit on a variable of its own, and the batteries' variables added.

    Variables are multiplied by `unit`, so that a copy's penalty grows with its subtree's power.
    """

    def __init__(self, problem: Problem) -> None:
        self.program = program = Program(problem)
        self._storage = storage = problem.storage
        self._lossy = np.flatnonzero(storage.lossy)
        at = problem.feeder.batteries.bus
        buses = [program.bus, program.limited_bus, at, *[at[self._lossy]] * 3]
        self._bus = np.concatenate(buses)
        indices = spans(map(len, buses))
        self._own, self._limited, self.soc, soc_decrease, self._charging, self._discharging = (
            indices
        )
        self.power, self.soc_decrease = program.batteries, program.batteries.copy()
        self.soc_decrease[self._lossy] = soc_decrease
        self.circles = program.circle_variables
        self.unit = unit = self._units()

        scales = np.stack([1 / unit, 1 / unit**2, unit, unit])
        self.data = self._costs_and_bounds() * scales[..., None]
        radius = problem.inverters.circle / problem.inverters.rating
        self.radii = radius[program.circles] * unit[self.circles[:, 0]]
        self.initial = unit[self.soc] * storage.initial / storage.rating

        matrix, value, owner = self._equations()
        matrix = sp.csr_array(matrix @ sp.diags_array(1 / unit))
        self.mix = _orthonormalising(matrix, owner)
        self.matrix, self.value = sp.csr_array(self.mix @ matrix), self.mix @ value
        self.weight = self._weights(matrix, owner)

    def _pick(self, variables: Array, factor: Values = 1.0) -> sp.csr_array:
        count = len(variables)
        return selector(np.arange(count), variables, (count, len(self._bus)), factor)

    def _equations(self) -> tuple[sp.csr_array, Array, Array]:
        """matrix @ x = value, and the bus that owns each row."""
        program, storage, lossy, pick = self.program, self._storage, self._lossy, self._pick
        stored = pick(self._charging, storage.charge_efficiency[lossy])
        taken = pick(self._discharging, 1 / storage.discharge_efficiency[lossy])
        rows = [
            program.equal @ pick(self._own),
            program.limited @ pick(self._own) - pick(self._limited),
            pick(self.power[lossy]) - pick(self._discharging) + pick(self._charging),
            pick(self.soc_decrease[lossy]) - taken + stored,
        ]
        at = self._bus[self._charging]
        owner = np.r_[program.equal_bus, program.limited_bus, at, at]
        value = np.zeros((len(owner), program.problem.periods))
        value[: len(program.value)] = program.value
        return sp.csr_array(sp.vstack(rows)), value, owner

    def _costs_and_bounds(self) -> Array:
        """Cost, curvature, low and high, each [variables, periods]."""
        program, own, limited = self.program, self._own, self._limited
        cost, _, low, high = data = np.zeros((4, len(self._bus), program.problem.periods))
        cost[own], low[own], high[own] = program.cost, program.low, program.high
        margin = MARGIN * min(program.problem.settings.gap, 1e-4)
        margin = np.minimum(margin, (program.ceiling - program.floor) / 2)
        low[limited], high[limited] = program.floor + margin, program.ceiling - margin
        self._add_storage(data)
        return data

    def _add_storage(self, data: Array) -> None:
        """A lossless battery's power is also the decrease of its state of charge."""
        conic, lossy, every = self._storage.conic(), self._lossy, slice(None)
        per_unit = np.array([1 / self.program.unit] * 2 + [1, 1])[:, None, None]
        for places, variable, rows in (
            (self.power, conic.power, every),
            (self.soc, conic.soc, every),
            (self.soc_decrease[lossy], conic.soc_decrease, lossy),
            (self._charging, conic.charging, lossy),
            (self._discharging, conic.discharging, lossy),
        ):
            data[:, places] = per_unit * np.array(variable)[:, rows]

    def _units(self) -> Array:
        program, rating = self.program, self._storage.rating
        size = program.problem.power_scale[self._bus]
        size[self.power] = size[self.soc_decrease] = size[self.soc] = rating
        size[self._charging] = size[self._discharging] = rating[self._lossy]
        size[self.circles] = program.problem.inverters.rating[program.circles, None]
        unit = (size / program.unit) ** WEIGHT_EXPONENT
        unit[self._limited[program.limits_voltage]] *= VOLTAGE_WEIGHT**2
        for order, variables in program.equations.blocks.items():
            side = np.where(np.arange(order) == 0, VOLTAGE_WEIGHT, 1)  # keeps the cone a cone
            entries = np.outer(side, side) * (hermitian_basis(order) != 0)
            unit[variables] *= entries.max(axis=(1, 2))
        return unit

    def _weights(self, matrix: sp.csr_array, owner: Array) -> Array:
        """Each variable's copies. A cone's variables get spare ones until they weigh the same."""
        agents = selector(owner, np.arange(len(owner)), (owner.max() + 1, len(owner)))
        weight = ((agents @ abs(matrix)) > 0).sum(axis=0).astype(float)
        weight[self.soc_decrease] += 1  # its copies in later periods weigh 1/T each
        weight[self.soc] += 1 / self.program.problem.periods
        for variables in (*self.program.equations.blocks.values(), self.circles):
            weight[variables] = weight[variables].max(axis=1, keepdims=True)
        return np.where(weight > 0, weight, 1)


def _orthonormalising(matrix: sp.csr_array, owner: Array) -> sp.csr_array:
    """The matrix, computed once, that makes each agent's rows orthonormal."""
    order = np.argsort(owner, kind="stable")
    products = sp.csr_array(matrix[order] @ matrix[order].T)
    edges = np.r_[0, np.flatnonzero(np.diff(owner[order])) + 1, len(order)]
    factors = []
    for start, stop in pairwise(edges):
        gram = products[start:stop, start:stop].toarray()
        gram += np.diag(1e-14 * gram.diagonal() + 1e-300)
        factors.append(np.linalg.inv(np.linalg.cholesky(gram)))
    back = np.argsort(order)
    return sp.csr_array(sp.block_diag(factors, "csr"))[back][:, back]
