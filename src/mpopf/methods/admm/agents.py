"""Divide a period's program among agents, one for each bus."""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from mpopf.case.table import Array
from mpopf.models.equations import hermitian_basis, selector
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
        storage, at = problem.storage, problem.feeder.batteries.bus
        lossy, rating = np.flatnonzero(storage.lossy), storage.rating[:, None]
        parts = [program.bus, program.limited_bus, at, at[lossy], at[lossy], at[lossy]]
        bus = np.concatenate(parts)
        own, limited, self.charge, drawn, charging, discharging = np.split(
            np.arange(len(bus)), np.cumsum([len(part) for part in parts[:-1]])
        )
        self.power, self.drawn = program.batteries, program.batteries.copy()
        self.drawn[lossy] = drawn

        def pick(variables: Array, factor: Array = 1.0) -> sp.csr_array:
            return selector(
                np.arange(len(variables)), variables, (len(variables), len(bus)), factor
            )

        stored = pick(charging, storage.charge_efficiency[lossy])
        taken = pick(discharging, 1 / storage.discharge_efficiency[lossy])
        rows = [
            program.equal @ pick(own),
            program.limited @ pick(own) - pick(limited),
            pick(self.power[lossy]) - pick(discharging) + pick(charging),
            pick(drawn) - taken + stored,
        ]
        owner = np.r_[program.equal_bus, program.limited_bus, at[lossy], at[lossy]]
        value = np.zeros((len(owner), problem.periods))
        value[: len(program.value)] = program.value

        cost, curvature, low, high = data = np.zeros((4, len(bus), problem.periods))
        cost[own], low[own], high[own] = program.cost, program.low, program.high
        margin = np.minimum(
            MARGIN * min(problem.case.study.gap, 1e-4), (program.ceiling - program.floor) / 2
        )
        low[limited], high[limited] = program.floor + margin, program.ceiling - margin
        low[self.charge], high[self.charge] = storage.low / rating, storage.high / rating
        low[drawn], high[drawn] = -np.inf, np.inf
        low[self.power], high[self.power] = (
            -storage.charge_max / rating,
            storage.discharge_max / rating,
        )
        high[charging], high[discharging] = -low[self.power[lossy]], high[self.power[lossy]]
        cost[drawn] += storage.cycling * rating[lossy] / program.unit
        cost[self.power[lossy]] -= storage.cycling * rating[lossy] / program.unit
        curvature[self.power] = 2 * storage.wear * rating**2 / program.unit
        curvature[self.charge, -1] = 2 * storage.terminal_weight * storage.rating**2 / program.unit
        cost[self.charge, -1] = -curvature[self.charge, -1] * storage.target / storage.rating

        size = problem.size[bus]
        for variables in (self.power, self.drawn, self.charge):
            size[variables] = storage.rating
        size[charging] = size[discharging] = storage.rating[lossy]
        inverters = np.flatnonzero(program.circles)
        parts = [part[inverters] for part in (program.power.real, program.power.imag)]
        self.circles = (
            np.column_stack([abs(part).argmax(axis=1) for part in parts])
            if len(inverters)
            else np.zeros((0, 2), int)
        )
        size[self.circles] = problem.inverters.rating[inverters, None]
        self.unit = unit = (size / program.unit) ** WEIGHT_EXPONENT
        unit[limited[program.limits_voltage]] *= VOLTAGE_WEIGHT**2
        for order, variables in program.equations.blocks.items():
            side = np.where(np.arange(order) == 0, VOLTAGE_WEIGHT, 1)  # keeps the cone a cone
            unit[variables] *= (np.outer(side, side) * (hermitian_basis(order) != 0)).max(
                axis=(1, 2)
            )
        self.radii = (problem.inverters.circle / problem.inverters.rating)[inverters] * unit[
            self.circles[:, 0]
        ]
        self.data = data * unit[:, None] ** np.array([-1, -2, 1, 1])[:, None, None]
        self.initial = unit[self.charge] * storage.initial / storage.rating

        matrix = sp.csr_array(sp.vstack(rows) @ sp.diags_array(1 / unit))
        self.mix = _orthonormalising(matrix, owner)
        self.matrix, self.value = sp.csr_array(self.mix @ matrix), self.mix @ value
        self.weight = self._weights(matrix, owner)

    def _weights(self, matrix: sp.csr_array, owner: Array) -> Array:
        """Each variable's copies. A cone's variables get spare ones until they weigh the same."""
        agents = selector(owner, np.arange(len(owner)), (owner.max() + 1, len(owner)))
        weight = ((agents @ abs(matrix)) > 0).sum(axis=0).astype(float)
        weight[self.drawn] += 1  # its copies in later periods weigh 1/T each
        weight[self.charge] += 1 / self.program.problem.periods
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
