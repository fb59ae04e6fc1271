"""The envelopes of one period.

Each network limit is made linear at its worst known corner, the room is shared out, and the corners
that the slopes point to are added. That repeats until the envelopes hold and stay as they are.
"""

from typing import NamedTuple

import numpy as np

from mpopf.capacity.corners import Corners, Network, Worst, distinct, every_corner
from mpopf.capacity.fairness import shared
from mpopf.capacity.limits import NO_FLOW, NOISE, unnamed
from mpopf.case.feeder import BASE_KVA
from mpopf.case.keys.planning import Envelopes
from mpopf.case.table import Array, Row

DIRECTIONS = ("export", "import")
MARGIN = 1e-3  # of a limit's room, left free so that a step lands on its safe side
SETTLED = 2e-3  # relative change of the envelopes
RETURNS = 0.2  # of a step: one that ends this near to where the last began has undone it
LEAST_STEP = 0.25  # to which one round may cut a limit's use; a tangent from afar says too little
FREE_ROUNDS, MOST_ROUNDS = 30, 100  # after the first, envelopes only shrink
EVERY_CORNER = 10  # customers, up to which all corners confirm the envelopes
RANDOM_CORNERS, NEIGHBOURS = 32, 32  # that confirm them otherwise


class Envelope(NamedTuple):
    kw: Array  # [directions, customers]
    reasons: list[Row]  # for each direction
    corners: Array  # those of the nearest limits, the nearest first
    checked: int  # corners, in the exact power flow at these envelopes
    closed: bool = False  # the network misses a limit without them


class PeriodSearch:
    def __init__(
        self, network: Network, keys: Envelopes, period: int, forecast: Array, last: Envelope | None
    ) -> None:
        """`last` is that of the period before, which the search starts from."""
        self._network, self._fairness, self._forecast = network, keys.fairness, forecast.real
        caps = [keys.export_kw] + ([] if keys.import_kw is None else [keys.import_kw])
        self._caps = np.outer(caps, np.ones(len(forecast)))
        known = last.corners if last else np.zeros((0, len(forecast)), bool)
        self.corners = Corners(network, period, -forecast.imag, known)
        self._random, self._tried_zero = np.random.default_rng(period), False
        power = BASE_KVA * network.trials.problem.source_scale.sum()
        first = np.minimum(self._caps, power / len(forecast))
        self._first = last.kw if last and last.kw.any() else first

    def ends(self, kw: Array) -> Array:
        """Without an import limit, a customer draws up to its forecast, or nothing."""
        return np.array([kw[0], -kw[1] if len(kw) > 1 else -np.maximum(self._forecast, 0)])

    def envelope(self) -> Envelope:
        kw, solved, stride, collapsed = self._first, None, 3.0, False
        before = np.full(kw.shape, np.inf)  # the envelopes of the round before
        for count in range(MOST_ROUNDS):
            watched = self.corners.watched.size
            if (worst := self._worst(kw)) is None:
                if closed := self._closed():
                    return closed
                collapsed = solved is not None
                kw, stride = (kw / 4, stride) if solved is None else ((kw + solved) / 2, stride / 4)
                solved = solved if solved is not None and _change(kw, solved) > SETTLED else None
                continue
            slopes = np.maximum(worst.slopes[:, None] * np.array([[1], [-1]])[: len(kw)], 0)
            used = (slopes * kw).sum(axis=(1, 2))
            room = used - worst.excess
            if (room <= LEAST_STEP * used).any() and not self._tried_zero:
                if closed := self._closed():
                    return closed
                continue  # which may have eased a bound
            room = np.maximum(room, LEAST_STEP * used) * (1 - MARGIN)
            uses = slopes / np.maximum(room, 1e-12)[:, None, None]
            scale = kw.max(axis=1, keepdims=True)
            most = np.minimum(self._caps, kw + stride * np.where(scale > 0, scale, kw.max()))
            better, solved = shared(self._fairness, uses, self._caps, most), kw
            gain = better.sum() / max(kw.sum(), 1e-12) - 1
            change = gain if self._fairness == "total" else _change(better, kw)
            safe = (worst.excess <= 0).all() and not len(worst.unseen)
            self.corners.add(worst.unseen)
            if safe and (change <= SETTLED or count >= FREE_ROUNDS):
                if checked := self._confirmed(kw, worst):
                    return self._result(kw, worst, uses, checked, collapsed)
                continue
            learning = self.corners.watched.size > watched and count < FREE_ROUNDS / 2
            # Or it would go back and forth, as between totals that are all but equal.
            returns = abs(better - before).sum() < RETURNS * abs(better - kw).sum()
            if not learning and (returns or (self._fairness == "total" and abs(gain) < 0.02)):
                stride /= 3
            before = kw
            kw = better if count < FREE_ROUNDS else 0.98 * np.minimum(better, kw)
        return self._nothing(unnamed("not_converged"))

    def _worst(self, kw: Array) -> Worst | None:
        """Limits that no customer moves, as in another island, are not theirs to keep."""
        while (worst := self.corners.worst(self.ends(kw))) is not None:
            reach = abs(worst.slopes) @ (self._caps.sum(axis=0) + abs(self._forecast))
            if not (apart := (worst.excess > 0) & (reach < NOISE)).any():
                break
            self.corners.bound[worst.limits[apart]] = np.inf
        return worst

    def _closed(self) -> Envelope | None:
        """No envelopes, if the network misses a limit even so.

        A schedule that runs along a limit may miss it by a rounding error. That much is granted.
        """
        if self._tried_zero:
            return None
        self._tried_zero, tolerance = True, self._network.trials.problem.settings.ac_tolerance
        for _ in range(MOST_ROUNDS):
            if (worst := self._worst(0 * self._caps)) is None:
                return self._nothing(unnamed(NO_FLOW))
            if len(worst.unseen):
                self.corners.add(worst.unseen)
            elif worst.excess.max(initial=0) > tolerance / 2:
                return self._nothing(
                    self._network.limits.named(worst.limits[worst.excess.argmax()])
                )
            elif (pressed := worst.excess > -NOISE / 2).any():
                self.corners.bound[worst.limits[pressed]] += worst.excess[pressed] + NOISE
            else:
                break
        return None

    def _nothing(self, reason: Row) -> Envelope:
        known = self.corners.known
        return Envelope(0 * self._caps, [reason] * len(self._caps), known[:0], len(known), True)

    def _confirmed(self, kw: Array, worst: Worst) -> int:
        """How many corners were checked in all. None if further ones fail, which are then known."""
        count, known = kw.shape[1], self.corners.known
        if count <= EVERY_CORNER:
            further = every_corner(count)
        else:
            further = self._random.random((RANDOM_CORNERS, count)) < 0.5
            if len(worst.limits):  # a slope near zero is the one whose sign may be wrong
                nearest = worst.excess.argmax()
                unsure = np.argsort(abs(worst.slopes[nearest]))[:NEIGHBOURS]
                flipped = worst.corners[nearest] ^ (unsure[:, None] == np.arange(count))
                further = np.vstack([further, flipped])
        further = distinct(np.vstack([known, further]))[len(known) :]
        if len(further) and len(failing := self.corners.failing(further, self.ends(kw))):
            self.corners.add(failing[:8])
            return 0
        return len(known) + len(further)

    def _result(
        self, kw: Array, worst: Worst, uses: Array, checked: int, collapsed: bool
    ) -> Envelope:
        filled, reasons = (uses * kw).sum(axis=(1, 2)), []
        for direction, name in enumerate(DIRECTIONS[: len(kw)]):
            below = kw[direction] < self._caps[direction]
            # Of the limits that are reached, the one that this direction presses most.
            press = uses[:, direction, below].sum(axis=1) * (filled > 1 - 5 * SETTLED)
            if press.any():
                reasons.append(self._network.limits.named(worst.limits[press.argmax()]))
            elif below.any() and (collapsed or not len(filled)):
                reasons.append(unnamed(NO_FLOW))
            elif below.any():
                reasons.append(self._network.limits.named(worst.limits[filled.argmax()]))
            else:
                reasons.append(unnamed(f"{name}_kw"))
        order = np.argsort(-filled)[: max(1, (filled > 0.9).sum())]
        return Envelope(kw, reasons, distinct(worst.corners[order]), checked)


def _change(new: Array, old: Array) -> float:
    return float((abs(new - old) / np.maximum(np.maximum(new, old), 1e-9)).max())
