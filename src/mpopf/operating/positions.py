"""The best positions of taps and capacitors for a dispatch that is given.

A power flow with each device moved by one step linearises the cost and the limits. A mixed-integer
linear program then chooses whole steps for all periods, with elastic limits and counted moves.
"""

from copy import copy
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from mpopf.case.case import Dispatch
from mpopf.case.table import Array
from mpopf.methods.evaluation import evaluated
from mpopf.models.problem import Problem
from mpopf.operating.moves import Moves

LINEARISATIONS, TOLERANCE = 2, 1e-6  # the second for the power flows, in p.u.
MARGIN = 1e-4  # p.u. inside the limits, for what the linearisation misses
# Of a p.u. beyond a limit, and of a move, in what a period of the whole feeder costs.
VIOLATION_PRICE, MOVE_PRICE = 1e2, 1e-7
FELT = 2e-3  # p.u.: the buses whose voltage a step moves by more are in the device's zone
MILP_OPTIONS = {"node_limit": 30, "mip_rel_gap": 0.02, "time_limit": 60}


class _Linear(NamedTuple):
    cost: Array  # of a step, [groups, periods]
    excess: Array  # of the limits that are nearest to binding, [limits, periods]
    slopes: Array  # [limits, groups, periods]


def best_positions(problem: Problem, dispatch: Dispatch, moves: Moves) -> Array:
    """From the problem's own."""
    first = moves.groups.argmax(axis=0)
    steps = np.round(np.asarray(problem.case.positions))[first]
    choose = _chosen_by_period if moves.most is None else _chosen
    for _ in range(LINEARISATIONS):
        before, steps = steps, choose(_linearised(problem, dispatch, moves, steps), steps, moves)
        if abs(steps - before).max() <= 1:  # which the power flows have already tried
            break
    return moves.groups @ steps


def _figures(problem: Problem, dispatch: Dispatch, positions: Array) -> tuple[Array, list[Array]]:
    """The cost by period, and for each kind of limit the excess [limits, periods]."""
    fixed = problem.with_positions(positions)
    if not (operation := evaluated(fixed, dispatch, TOLERANCE).operation):
        return np.full(problem.periods, np.nan), []
    excess = fixed.violation_of(operation.flow).excess.values()
    cost = fixed.network_cost(operation.flow) * problem.periods / problem.cost_level
    return cost, [np.fmax(one.reshape(-1, problem.periods), -1) for one in excess]


def _linearised(problem: Problem, dispatch: Dispatch, moves: Moves, steps: Array) -> _Linear:
    groups, periods = moves.groups, np.arange(problem.periods)
    cost, excess = _figures(problem, dispatch, groups @ steps)
    costs, slopes = (
        np.zeros(steps.shape),
        [np.zeros((len(steps), *one.shape), np.float32) for one in excess],
    )
    for group, own in enumerate(groups.T):
        way = np.where(steps[group] < moves.high[own.argmax()], 1, -1)
        moved_cost, moved = _figures(problem, dispatch, groups @ steps + np.outer(own, way))
        costs[group] = np.nan_to_num(way * (moved_cost - cost))
        for slope, after, before in zip(slopes, moved, excess, strict=False):
            slope[group] = way * (after - before)
    rows, by_group = [np.zeros((0, len(periods)))], [np.zeros((0, *steps.shape))]
    for values, slope in zip(excess, slopes, strict=True):
        # The worst of each zone stands for it.
        zones = np.unique(abs(slope).mean(axis=2).T > FELT, axis=0, return_inverse=True)[1].ravel()
        for members in (np.flatnonzero(zones == zone) for zone in np.unique(zones)):
            worst = members[values[members].argmax(axis=0)]
            if values[worst, periods].max() > -0.5:
                rows.append(values[worst, periods][None])
                by_group.append(slope[:, worst, periods][None])
    return _Linear(costs, np.vstack(rows), np.vstack(by_group))


def _chosen_by_period(linear: _Linear, steps: Array, moves: Moves) -> Array:
    """If moves are not limited, many small programs give the answer of one large one, sooner."""
    chosen, moves = steps.copy(), copy(moves)
    for period in range(steps.shape[1]):
        now = np.s_[..., period : period + 1]
        chosen[now] = _chosen(_Linear(*(one[now] for one in linear)), steps[now], moves)
        moves.earlier = moves.groups @ chosen[now]
    return chosen


def _chosen(linear: _Linear, steps: Array, moves: Moves) -> Array:
    """The variables are the changes of the steps, the moves, and each period's violation."""
    (groups, periods), size, first = steps.shape, steps.size, moves.groups.argmax(axis=0)
    limits, each = len(linear.excess), sp.eye_array(periods)
    row, group, period = np.nonzero(abs(linear.slopes) > 1e-7)
    places = row * periods + period, group * periods + period
    slopes = sp.coo_array((linear.slopes[row, group, period], places), (limits * periods, size))
    known = moves.earlier.shape[1] > 0
    difference = sp.diags_array(np.r_[float(known), np.ones(periods - 1)])
    difference = difference - sp.eye_array(periods, k=-1)
    difference = sp.kron(sp.eye_array(groups), difference)
    moved = np.diff(steps, prepend=moves.earlier[first, -1:] if known else steps[:, :1]).ravel()
    blocks = [
        [slopes, None, -sp.kron(np.ones((limits, 1)), each)],
        [difference, -sp.eye_array(size), None],
        [-difference, -sp.eye_array(size), None],
    ]
    most = [-linear.excess.ravel() - MARGIN, -moved, moved]
    if moves.most is not None:
        days = np.unique(moves.day)
        blocks.append(
            [None, sp.kron(sp.eye_array(groups), 1.0 * (days[:, None] == moves.day)), None]
        )
        most.append(
            np.maximum(moves.most - moves.by_day(moves.earlier[:, :0])[first][:, days], 0).ravel()
        )
    low, high = ((end[first, None] - steps).ravel() for end in (moves.low, moves.high))
    found = milp(
        np.r_[linear.cost.ravel(), np.full(size, MOVE_PRICE), np.full(periods, VIOLATION_PRICE)]
        / 1e-4,
        constraints=LinearConstraint(sp.block_array(blocks), ub=np.concatenate(most)),
        integrality=np.arange(2 * size + periods) < size,
        bounds=Bounds(
            np.r_[low, np.zeros(size + periods)], np.r_[high, np.full(size + periods, np.inf)]
        ),
        options=dict(MILP_OPTIONS),
    )
    if found.x is None:  # staying put is always allowed
        return np.repeat(
            np.round(moves.earlier[first, -1:]) if known else steps[:, :1], periods, axis=1
        )
    return steps + np.round(found.x[:size]).reshape(steps.shape)
