"""The hosting capacity of each bus alone.

A root search on the exact power flow finds it for one period. How that size moves each limit shows
which other periods come near one. Exact flows check those, and the worst is searched next.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpopf.capacity.limits import NO_FLOW, NOISE, Limits, unnamed
from mpopf.capacity.roots import AT_CAP, COLLAPSE, largest
from mpopf.capacity.trials import Trials
from mpopf.case.feeder import BASE_KVA
from mpopf.case.table import Array, Row

BATCH = 400_000  # limits times flows, that are worked on together
CHECK_ALL = 3e7  # limits times buses times periods, up to which no period is passed over
# By how much a limit may move more in one period than in another, at the same power: as a share of
# its own move, and of its phasor's.
OWN_SPREAD, PHASOR_SPREAD = 0.15, 0.02
LOSS_SPREAD = 0.3  # in place of the second at a source, since marginal losses change their sign
ANSWER = 1.5  # the most that a current changes with its voltage, both relative
FIRST_SIZE = 1e-2  # of the feeder's power


class HostingSearch:
    """`shape` is the kW + j·kvar that each kW of a new device gives, by period."""

    def __init__(self, trials: Trials, shape: Array, cap_kw: float) -> None:
        problem, self._trials, self._shape, self._cap = trials.problem, trials, shape, cap_kw
        self._limits = limits = Limits(problem)
        self._width = max(4, BATCH // max(len(limits.sign), 1) // 4 * 4)
        self._periods, nothing = np.flatnonzero(shape), np.zeros((0, problem.periods))
        alone = replace(trials, places=trials.places.take(slice(0)))
        self._base = limits.phasors(alone.flows(np.arange(problem.periods), nothing))
        # A limit that is missed already may stay missed, but by no more.
        values = limits.values(self._base)
        self._pressed = values > limits.bound - NOISE
        self._bound = np.maximum(limits.bound, values + NOISE)
        self._at_zero = values - self._bound
        self._least_room = -self._at_zero[:, self._periods].max(axis=1)
        self._highest = values[limits.turning].max(axis=1)
        self._overloaded = np.flatnonzero(self._pressed.any(axis=1) & (limits.kind == "rating"))
        # Under curves, a limit moves quite differently from one period to the next.
        self._check_all = trials.has_curves or values.size * len(trials.places) <= CHECK_ALL

    def rows(self, report: Callable[[int], None]) -> list[Row]:
        """For each place: `kw`, and what limits it and when. `report` is told how many are done."""
        count, rows = len(self._trials.places), []
        period = int(abs(self._shape).argmax())
        for first in range(0, count, self._width):
            sizes, stops, periods = self._batch(
                np.arange(count)[first : first + self._width], period
            )
            for size, stop, when in zip(sizes, stops, periods, strict=True):
                reason = unnamed("max_kw" if stop == AT_CAP else NO_FLOW)
                reason = self._limits.named(stop) if stop >= 0 else reason
                rows.append({"kw": size, **reason, "period": 0 if stop == AT_CAP else when + 1})
            period = int(np.bincount(periods).argmax())  # the next buses are their neighbours
            report(len(rows))
        return rows

    def _phasors(self, places: Array, periods: Array, sizes: Array) -> Array:
        used, own = np.unique(places, return_inverse=True)
        kva = np.zeros((len(used), len(places)), complex)
        kva[own, np.arange(len(places))] = sizes * self._shape[periods]
        trials = replace(self._trials, places=self._trials.places.take(used))
        return self._limits.phasors(trials.flows(periods, kva))

    def _excess(self, places: Array, periods: Array, sizes: Array) -> Array:
        phasors, limits, over = (
            self._phasors(places, periods, sizes),
            self._limits,
            self._overloaded,
        )
        excess = limits.values(phasors)
        excess -= self._bound[:, periods]
        # An overload excuses none in the other direction.
        turned = (phasors[over] * self._base[over][:, periods].conj()).real < 0
        excess[over] = np.where(turned, abs(phasors[over]) - 1, excess[over])
        return excess

    def _search(
        self, places: Array, periods: Array, first: Array, cap: Array
    ) -> tuple[Array, Array]:
        sizes, stops = largest(
            lambda live, sizes: self._excess(places[live], periods[live], sizes),
            self._at_zero[:, periods],
            first,
            cap,
        )
        # What only fits in the `NOISE` that a missed limit is granted is nothing.
        stopped = np.flatnonzero(stops >= 0)
        if len(own := stopped[self._pressed[stops[stopped], periods[stopped]]]):
            halfway = self._excess(places[own], periods[own], sizes[own] / 2)
            sizes[own[halfway[stops[own], np.arange(len(own))] > -0.9 * NOISE]] = 0
        return sizes, stops

    def _batch(self, places: Array, period: int) -> tuple[Array, Array, Array]:
        count, power = len(places), BASE_KVA * self._trials.problem.source_scale.sum()
        periods, first = np.full(count, period), np.full(count, FIRST_SIZE * power)
        sizes, stops = self._search(places, periods, first, np.full(count, self._cap))
        own, when = self._suspects(places, periods, sizes, stops)
        while len(own):
            shares = self._safe_shares(places[own], when, sizes[own])
            order = np.flatnonzero(shares < 1)[np.argsort(shares[shares < 1], kind="stable")]
            own, when, shares = own[order], when[order], shares[order]
            again, worst = np.unique(own, return_index=True)
            if not len(again):
                break
            periods[again], first = when[worst], np.maximum(shares[worst], 1e-3) * sizes[again]
            sizes[again], stops[again] = self._search(
                places[again], when[worst], first, sizes[again]
            )
            left = (when != periods[own]) & (sizes[own] > 0)
            own, when = own[left], when[left]
        return sizes, stops, periods

    def _safe_shares(self, places: Array, periods: Array, sizes: Array) -> Array:
        """Roughly the part of each size that meets the limits; 1 if all of it does."""
        shares = np.ones(len(places))
        for first in range(0, len(places), self._width):
            part = slice(first, first + self._width)
            excess = self._excess(places[part], periods[part], sizes[part])
            if len(missed := np.flatnonzero(~(excess.max(axis=0, initial=0) <= 0))):
                used = excess[:, missed] / -self._at_zero[:, periods[part][missed]]
                # Without a flow, the period of most power is likely the worst.
                unknown = 1 + abs(self._shape[periods[part][missed]])
                shares[first + missed] = 1 / (
                    1 + np.where(np.isnan(used[0]), unknown, used.max(axis=0))
                )
        return shares

    def _suspects(
        self, places: Array, periods: Array, sizes: Array, stops: Array
    ) -> tuple[Array, Array]:
        """The places, by their position in the batch, and the periods that need an exact flow."""
        suspect = np.zeros((len(places), len(self._shape)), bool)
        suspect[np.ix_(sizes > 0, self._periods)] = True
        if not self._check_all and len(own := np.flatnonzero((sizes > 0) & (stops != COLLAPSE))):
            limits, base = self._limits, self._base[:, periods[own]]
            half, full = (
                self._phasors(places[own], periods[own], part * sizes[own]) for part in (0.5, 1)
            )
            start = limits.values(base)
            values = limits.values(half) - start, limits.values(full) - start
            moves = np.array([*values, abs(full - base)[limits.phasor]])
            for column, one in enumerate(own):
                turns = half[:, column] - base[:, column], full[:, column] - base[:, column]
                suspect[one, self._periods] = self._near(periods[one], moves[..., column], turns)
        suspect[np.arange(len(places)), periods] = False
        own, when = np.nonzero(suspect)
        return own, when

    def _near(self, period: int, moves: Array, turns: tuple[Array, Array]) -> Array:
        """Whether each period may miss a limit, from parabolas through no, half and all the power.

        `moves` are those of the values at half and at all of it, and the phasors' length at all.
        `turns` are the phasors' own two.
        """
        ratio = (self._shape[self._periods] / self._shape[period]).real
        if (most := abs(ratio).max()) > 2 or ratio.min() < 0:  # too far from what was seen
            return np.ones(len(ratio), bool)
        basis = np.array([4 * ratio * (1 - ratio), ratio * (2 * ratio - 1), PHASOR_SPREAD * ratio])
        turning = self._limits.turning
        moves[2, self._limits.imports] *= LOSS_SPREAD / PHASOR_SPREAD
        # Loads answer a change of voltage with one of current, also where the new power does not
        # flow. A branch that is idle in this period does not show that.
        answer = ANSWER * abs(moves[1, : turning.start]).max(initial=0)
        bend = 4 * abs(moves[0] - moves[1] / 2)
        reach = most**2 * (np.maximum(moves[1], 0) + bend) + most * PHASOR_SPREAD * moves[2]
        reach[turning] = most**2 * (moves[2, turning] + 4 * abs(turns[0] - turns[1] / 2)[turning])
        reach[turning] += most * answer * self._highest
        rows = np.flatnonzero((1 + OWN_SPREAD) * reach > self._least_room)
        free = (rows >= turning.start) & (rows < turning.stop)
        steady, free = rows[~free], rows[free]
        rise = moves[:, steady].T @ basis
        rise += OWN_SPREAD * abs(rise)
        near = (self._at_zero[steady][:, self._periods] + rise > 0).any(axis=0)
        turn = np.column_stack([turns[0][free], turns[1][free]]) @ basis[:2]
        base = self._base[free][:, self._periods]
        value = abs(base + turn) + OWN_SPREAD * abs(turn) + answer * ratio * abs(base)
        bound = np.minimum(self._bound[free], self._limits.bound[free] + NOISE)
        return near | (value > bound[:, self._periods]).any(axis=0)
