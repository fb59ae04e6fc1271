"""The worst that customers can do to each limit within their envelopes, in one period.

A corner says of each customer whether it is at its export limit, or at its other end.
"""

from typing import NamedTuple

import numpy as np

from mpopf.capacity.limits import NOISE, Limits
from mpopf.capacity.response import Response
from mpopf.capacity.trials import Trials
from mpopf.case.feeder import PHASES
from mpopf.case.table import Array

# Shares of a limit's swing among the known corners. An unknown corner may add the first to it, and
# the echoes the second to what rough slopes foresee.
UNKNOWN, ECHO = 0.5, 0.15
REACHED = 0.01  # likewise, the room within which it counts as reached
ALWAYS = 12  # of the nearest limits get exact slopes, beside the peaks along the feeder


class Worst(NamedTuple):
    """Of the limits that come near their bounds. One may have several rows, at several corners."""

    limits: Array
    excess: Array  # at the worst corner that is known, and what the slopes there add to it
    slopes: Array  # per kW that each customer gives, [limits, customers]
    corners: Array  # that one, [limits, customers]
    unseen: Array  # corners that the slopes point to, and that may miss a limit


class Network:
    """What the periods with one position of the taps share."""

    def __init__(self, trials: Trials) -> None:
        self.trials, self.limits = trials, Limits(trials.problem)
        self.response, self._above = Response(trials, self.limits), self.limits.above()
        phases = trials.places.phases[:, :PHASES]
        chosen = every_corner(phases.shape[1])
        # Each choice of phases that export, while the others draw.
        self.first_corners = distinct(2 * chosen.astype(int) @ phases.T > phases.sum(axis=1))

    def peaks(self, excess: Array) -> Array:
        """Whether each limit is nearer than those at the buses next to it."""
        above = self._above
        rises = (above < 0) | (excess > excess[above] + NOISE / 10)
        peak = rises.copy()
        peak[above[rises & (above >= 0)]] = False
        return peak


class Corners:
    """`ends` is the kW that each customer gives at its two ends, [2, customers]: export first."""

    def __init__(self, network: Network, period: int, kvar: Array, known: Array) -> None:
        self._network, self._period, self._kvar = network, period, kvar
        self.bound = network.limits.bound[:, period].copy()
        self.known = distinct(np.vstack([network.first_corners, known]))
        # Limits, and corners at which they were reached. These stay in view, or the envelopes would
        # go back and forth between a line's two directions, say.
        self.watched = np.zeros((2, 0), int)

    def kva(self, corners: Array, ends: Array) -> Array:
        return (np.where(corners, *ends) + 1j * self._kvar).T

    def add(self, corners: Array) -> None:
        self.known = distinct(np.vstack([self.known, corners]))

    def _flows(self, corners: Array, ends: Array) -> tuple[Array, Array, Array]:
        """The limits' phasors and excess, and the legs' voltages."""
        network = self._network
        state = network.trials.flows(np.full(len(corners), self._period), self.kva(corners, ends))
        phasors = network.limits.phasors(state)
        excess = network.limits.values(phasors)
        excess -= self.bound[:, None]
        excess[:, ~state.converged] = np.nan
        return phasors, excess, network.response.across(state.voltage)

    def failing(self, corners: Array, ends: Array) -> Array:
        """Those of them that miss a limit, the worst first."""
        parts = np.array_split(corners, 1 + len(corners) // 64)
        worst = np.concatenate([self._flows(one, ends)[1].max(axis=0, initial=-1) for one in parts])
        worst = np.nan_to_num(worst, nan=np.inf)
        return corners[np.argsort(-worst)[: (worst > 0).sum()]]

    def worst(self, ends: Array) -> Worst | None:
        """None if a known corner has no power flow."""
        network, known = self._network, self.known
        every, excess, across = self._flows(known, ends)
        if np.isnan(excess[:1]).any():
            return None
        best = excess.argmax(axis=1)
        seen = excess[np.arange(len(best)), best]
        phasors = every[network.limits.phasor, best]
        swing = seen - np.maximum(excess.min(axis=1), -1e3)
        flips = np.where(known, -1, 1) * (ends[0] - ends[1])
        foreseen, near = seen.copy(), seen + UNKNOWN * swing > 0
        for corner in np.unique(best[near]):
            own = np.flatnonzero(near & (best == corner))
            slopes = network.response.rough(own, phasors[own], across[corner])
            slopes *= flips[corner].astype(np.float32)
            foreseen[own] += np.maximum(slopes, 0, out=slopes).sum(axis=1)
        chosen = np.flatnonzero(network.peaks(foreseen) & (foreseen + ECHO * swing > 0))
        nearest = [np.argsort(-one)[:ALWAYS] for one in (seen, foreseen)]
        limits = np.concatenate([chosen, *nearest, self.watched[0]])
        pairs = np.unique(np.hstack([[limits, best[limits]], self.watched]), axis=1)
        limits, at = pairs = pairs[:, np.isfinite(seen[pairs[0]])]
        corners, own = known[at], every[network.limits.phasor[limits], at]
        slopes = network.response.slopes(
            limits, own, across[at], self._period, self.kva(corners, ends)
        )
        gains, leads = slopes * flips[at], at == best[limits]
        # A corner that is no longer a limit's worst stands only for itself.
        slopes[~leads[:, None] & (gains > 0)], gains[~leads] = 0, 0
        gain = np.maximum(gains, 0).sum(axis=1)
        excess = excess[limits, at] + gain
        reached = pairs[:, excess + REACHED * swing[limits] > 0]
        self.watched = np.unique(np.hstack([self.watched, reached]), axis=1)
        open_ = (gain > NOISE) & (excess + 0.25 * gain > 0)
        pointed = corners[open_] ^ (gains[open_] > NOISE / (10 * len(self._kvar)))
        unseen = distinct(np.vstack([known, pointed]))[len(known) :]
        return Worst(limits, excess, slopes, corners, unseen)


def every_corner(count: int) -> Array:
    return (np.arange(2**count)[:, None] >> np.arange(count)) % 2 == 1


def distinct(corners: Array) -> Array:
    """In the order in which they first come."""
    return np.array(list({one.tobytes(): one for one in corners}.values()), bool).reshape(
        -1, corners.shape[1]
    )
