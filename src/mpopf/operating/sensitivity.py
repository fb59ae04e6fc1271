"""What one step of each tap and capacitor does to the cost and the limits, by power flows."""

from typing import NamedTuple

import numpy as np

from mpopf.case.case import Dispatch
from mpopf.case.table import Array
from mpopf.methods.evaluation import evaluated
from mpopf.models.power_flow import Flow, flow_of
from mpopf.models.problem import Problem
from mpopf.operating.moves import Moves

# Of the power flows, in p.u. A step moves a voltage by some 6e-3, so the second is enough for it.
TOLERANCE, STEP_TOLERANCE = 1e-7, 1e-5
FELT = 2e-3  # p.u.: the buses whose voltage a step moves by more are in the device's zone


class Linear(NamedTuple):
    cost: Array  # of a step, [groups, periods]
    excess: Array  # of the limits that are nearest to binding, [limits, periods]
    slopes: Array  # [limits, groups, periods]


class Sensitivity:
    """Of one dispatch. `steps` are positions by group of `moves`."""

    def __init__(self, problem: Problem, dispatch: Dispatch, moves: Moves) -> None:
        self._problem, self._dispatch, self._moves = problem, dispatch, moves
        self._circuit = problem.structure.circuit
        self._powers = problem.case.load_power(), dispatch.pv, dispatch.batteries

    def at(self, steps: Array) -> Linear:
        groups, highest = self._moves.groups, self._moves.high[self._moves.first]
        flow = self._flow(groups @ steps, TOLERANCE)
        cost, excess = self._figures(flow)
        costs = np.zeros(steps.shape)
        slopes = [np.zeros((len(steps), *one.shape), np.float32) for one in excess]
        for group, own in enumerate(groups.T if flow else ()):
            way = np.where(steps[group] < highest[group], 1, -1)
            positions = groups @ steps + np.outer(own, way)
            moved_cost, moved = self._figures(self._flow(positions, STEP_TOLERANCE))
            costs[group] = np.nan_to_num(way * (moved_cost - cost))
            for slope, after, before in zip(slopes, moved, excess, strict=False):
                slope[group] = way * (after - before)
        return Linear(costs, *_worst_of_zones(excess, slopes, steps.shape))

    def _flow(self, positions: Array, tolerance: float) -> Flow | None:
        fixed = self._problem.with_positions(positions)
        if fixed.approximate:
            operation = evaluated(fixed, self._dispatch).operation
            return operation.flow if operation else None
        source = fixed.case.source_voltage()
        phasors = self._circuit.solve(
            *self._powers, tolerance, fixed.varied, source, curves=self._problem.curves
        )
        return flow_of(fixed.feeder, phasors) if phasors.converged.all() else None

    def _figures(self, flow: Flow | None) -> tuple[Array, list[Array]]:
        """The cost by period, and for each kind of limit the excess [limits, periods]."""
        problem = self._problem
        if not flow:
            return np.full(problem.periods, np.nan), []
        excess = problem.violation_of(flow).excess.values()
        cost = problem.network_cost(flow) * problem.periods / problem.cost_level
        return cost, [np.fmax(one.reshape(-1, problem.periods), -1) for one in excess]


def _worst_of_zones(
    excess: list[Array], slopes: list[Array], shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """The limits that feel the same devices are a zone, for which its worst one stands."""
    periods = np.arange(shape[1])
    rows, by_group = [np.zeros((0, shape[1]))], [np.zeros((0, *shape))]
    for values, slope in zip(excess, slopes, strict=True):
        zones = np.unique(abs(slope).mean(axis=2).T > FELT, axis=0, return_inverse=True)[1].ravel()
        for members in (np.flatnonzero(zones == zone) for zone in np.unique(zones)):
            worst = members[values[members].argmax(axis=0)]
            if values[worst, periods].max() > -0.5:
                rows.append(values[worst, periods][None])
                by_group.append(slope[:, worst, periods][None])
    return np.vstack(rows), np.vstack(by_group)
