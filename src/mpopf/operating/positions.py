"""The best positions of taps and capacitors for a dispatch that is given.

A linear program chooses the steps of all periods, with elastic limits and counted moves. It is
solved with fractions of steps first, and then with whole steps close to those.
"""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from mpopf.case.case import Dispatch
from mpopf.case.table import Array
from mpopf.models.problem import Problem
from mpopf.operating.moves import Moves
from mpopf.operating.sensitivity import Linear, Sensitivity

MARGIN = 1e-4  # p.u. inside the limits, for what the linearisation misses
# Of a p.u. beyond a limit, and of a move, in what a period of the whole feeder costs.
VIOLATION_PRICE, MOVE_PRICE = 1e2, 1e-7
COST_UNIT = 1e-4  # which keeps the price of a move above the solver's tolerances
FAR = 2  # steps, beyond which the network is linearised once more
# Whole steps may lie this far beyond the two around a fraction. With none, devices in series often
# cannot meet a limit. With all, the solver takes ten times as long and ends with worse ones.
WINDOW = 1
MILP_OPTIONS = {"node_limit": 1, "mip_rel_gap": 0.02, "time_limit": 60}


def best_positions(problem: Problem, dispatch: Dispatch, moves: Moves) -> Array:
    """From the problem's own."""
    steps = np.round(np.asarray(problem.case.positions))[moves.first]
    sensitivity = Sensitivity(problem, dispatch, moves)
    program = _Program(sensitivity.at(steps), steps, moves)
    if abs(program.relaxed - steps).max() > FAR:
        steps = np.round(program.relaxed)
        program = _Program(sensitivity.at(steps), steps, moves)
    return moves.groups @ program.rounded()


class _Program:
    """The variables are the changes of the steps, the moves, and each period's violation."""

    def __init__(self, linear: Linear, steps: Array, moves: Moves) -> None:
        self._steps, self._moves = steps, moves
        self._rows = _constraints(linear, steps, moves)
        prices = np.full(steps.size, MOVE_PRICE), np.full(steps.shape[1], VIOLATION_PRICE)
        self._cost = np.concatenate([linear.cost.ravel(), *prices]) / COST_UNIT
        self._ends = moves.low[moves.first, None], moves.high[moves.first, None]
        self.relaxed = self._solve(*self._ends, whole=False)

    def rounded(self) -> Array:
        low = np.maximum(np.floor(self.relaxed + 1e-6) - WINDOW, self._ends[0])
        high = np.minimum(np.ceil(self.relaxed - 1e-6) + WINDOW, self._ends[1])
        return np.round(self._solve(low, high, whole=True))

    def _solve(self, low: Array, high: Array, whole: bool) -> Array:
        steps, moves, others = self._steps, self._moves, len(self._cost) - self._steps.size
        found = milp(
            self._cost,
            constraints=self._rows,
            integrality=np.arange(len(self._cost)) < steps.size * whole,
            bounds=Bounds(
                np.r_[(low - steps).ravel(), np.zeros(others)],
                np.r_[(high - steps).ravel(), np.full(others, np.inf)],
            ),
            options=dict(MILP_OPTIONS),
        )
        if found.x is None:  # staying put is always allowed
            return _before(steps, moves).repeat(steps.shape[1], axis=1)
        return steps + found.x[: steps.size].reshape(steps.shape)


def _before(steps: Array, moves: Moves) -> Array:
    """Where the first period moves from."""
    return moves.earlier[moves.first, -1:] if moves.earlier.size else steps[:, :1]


def _constraints(linear: Linear, steps: Array, moves: Moves) -> LinearConstraint:
    (groups, periods), size, limits = steps.shape, steps.size, len(linear.excess)
    row, group, period = np.nonzero(abs(linear.slopes) > 1e-7)
    places = row * periods + period, group * periods + period
    slopes = sp.coo_array((linear.slopes[row, group, period], places), (limits * periods, size))
    difference = sp.diags_array(np.r_[float(moves.earlier.size > 0), np.ones(periods - 1)])
    difference = sp.kron(sp.eye_array(groups), difference - sp.eye_array(periods, k=-1))
    moved = np.diff(steps, prepend=_before(steps, moves)).ravel()
    blocks = [
        [slopes, None, -sp.kron(np.ones((limits, 1)), sp.eye_array(periods))],
        [difference, -sp.eye_array(size), None],
        [-difference, -sp.eye_array(size), None],
    ]
    most = [-linear.excess.ravel() - MARGIN, -moved, moved]
    if moves.most is not None:
        days = np.unique(moves.day)
        by_day = sp.kron(sp.eye_array(groups), 1.0 * (days[:, None] == moves.day))
        spent = moves.by_day(moves.earlier[:, :0])[moves.first][:, days]
        blocks.append([None, by_day, None])
        most.append(np.maximum(moves.most - spent, 0).ravel())
    return LinearConstraint(sp.block_array(blocks), ub=np.concatenate(most))
