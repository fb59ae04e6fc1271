"""How each limit moves with the power of each place, at any state of the network."""

import numpy as np
import scipy.sparse as sp

from mpopf.capacity.curves import Feedback
from mpopf.capacity.limits import Limits
from mpopf.capacity.trials import Trials
from mpopf.case.feeder import BASE_KVA, Connected
from mpopf.case.table import Array
from mpopf.kernels.load_law import load_factor
from mpopf.models.legs import Legs

ECHOES = 5  # each is about a tenth of the one before
STEP = 1e-4  # of a load's voltage, for the slope of its law
CHUNK = 64


class Response:
    """For a problem whose taps stay where they are.

    The network is linear in the currents of the legs. A change of power moves the voltages, these
    move every leg's current, and so on. The adjoint sums those echoes for all places at once.
    """

    def __init__(self, trials: Trials, limits: Limits) -> None:
        self._trials, self._limits, feeder = trials, limits, trials.problem.feeder
        tables = feeder.loads, feeder.pv, feeder.batteries
        # The sensors of plants with curves count as legs that draw nothing.
        self._curves = curves = trials.problem.curves
        sensors = curves.sensors if curves else trials.places.take(slice(0))
        legs = Legs.of(Connected.joined(*tables, sensors, trials.places), len(feeder.buses))
        powers = trials.problem.case.load_power(), trials.dispatch.pv, trials.dispatch.batteries
        self._sensors, others = len(sensors), [True] * (len(sensors) + len(trials.places))
        active = np.concatenate([*(one.any(axis=1) for one in powers), others])
        if curves:
            sensing = sum(map(len, tables)) + np.arange(len(sensors))
            self._curve_owners = np.array([len(feeder.loads) + curves.plants, sensing])
            active[self._curve_owners[0]] = True
        kept = active[legs.owner] & feeder.buses.phases.ravel()[legs.node]
        self._legs = legs = Legs(*(one[kept] for one in vars(legs).values()))
        count, nodes = len(legs.node), feeder.buses.phases.size
        ends = np.r_[legs.node, legs.back % (nodes + 1)], np.tile(np.arange(count), 2)
        joins = sp.csc_array((np.repeat([1.0, -1.0], count), ends), (nodes + 1, count))[:nodes]
        self._across = sp.csr_array(joins.T)
        # For a unit of current in each leg: each limit's phasor, and each leg's voltage.
        self._transfer = np.empty((limits.matrix.shape[0], count), np.complex64)
        self._impedance = np.empty((count, count), np.complex64)
        for part in (slice(first, first + CHUNK) for first in range(0, count, CHUNK)):
            state = trials.problem.structure.circuit.response(joins[:, part].toarray())
            self._transfer[:, part] = limits.matrix @ state
            self._impedance[:, part] = self._across @ state[:nodes]
        first = np.searchsorted(legs.owner, sum(map(len, tables)) + len(sensors))
        self._own, self._loads = slice(first, None), np.searchsorted(legs.owner, len(feeder.loads))
        self._laws = feeder.loads.take(legs.owner[: self._loads])
        self._starts = np.unique(legs.owner[self._own], return_index=True)[1]

    def across(self, voltage: Array) -> Array:
        """Each leg's voltage, [flows, legs], from the nodes' [buses, K, flows]."""
        return (self._across @ voltage.reshape(-1, voltage.shape[2])).T

    def rough(self, limits: Array, phasors: Array, across: Array) -> Array:
        """Per kW that each place gives, [limits, places], in one flow and without the echoes."""
        moved = self._transfer[self._limits.phasor[limits], self._own]
        moved *= self._limits.weights(limits, phasors).astype(np.complex64)[:, None]
        return self._per_kw(moved, across)

    def slopes(
        self, limits: Array, phasors: Array, across: Array, period: int, kva: Array
    ) -> Array:
        """With the echoes. Each limit has its own flow: a row of `across`, a column of `kva`."""
        power, change = self._drawn(period, kva, abs(across))
        feedback = None
        if self._curves and len(limits):
            state = period, across, self._impedance
            feedback = Feedback(self._curves, self._legs, self._curve_owners, *state)
            power[:, feedback.drawn[0]] = feedback.drawn[1]
        direct = self._transfer[self._limits.phasor[limits]]
        direct *= self._limits.weights(limits, phasors).astype(np.complex64)[:, None]
        # A leg's current moves by `along` times its voltage's change and `against` its conjugate.
        along = (change.conj() / (2 * abs(across))).astype(np.complex64)
        against = ((along * across - power.conj() / across.conj()) / across.conj()).astype(
            np.complex64
        )
        moved = feedback.added_to(direct) if feedback else direct
        for _ in range(ECHOES):
            moved = direct + (along * moved + (against * moved).conj()) @ self._impedance
            moved = feedback.added_to(moved) if feedback else moved
        return self._per_kw(moved[:, self._own], across).astype(float)

    def _per_kw(self, moved: Array, across: Array) -> Array:
        current = -self._legs.share[self._own] / BASE_KVA / across[..., self._own].conj()
        by_leg = (moved * current.astype(np.complex64)).real
        one_each = len(self._starts) == by_leg.shape[1]
        return by_leg if one_each else np.add.reduceat(by_leg, self._starts, axis=1)

    def _drawn(self, period: int, kva: Array, size: Array) -> tuple[Array, Array]:
        """Each leg's power at these voltages, and its slope against them, [flows, legs]."""
        trials, loads, laws = self._trials, slice(self._loads), self._laws
        given = trials.dispatch.during([period])
        fixed = np.vstack([trials.problem.case.load_power([period]), -given.pv, -given.batteries])
        fixed = np.vstack([fixed, np.zeros((self._sensors, 1))])
        power = self._legs.split(np.vstack([fixed.repeat(len(size), axis=1), -kva])).T / BASE_KVA
        change, u = np.zeros_like(power), size[:, loads] / laws.v_nominal
        for part, own, slope in (("p", power.real, change.real), ("q", power.imag, change.imag)):
            factor, next_to = (load_factor(one, *laws.law(part)) for one in (u, u + STEP))
            steepness = np.clip((next_to - factor) / STEP, -5, 5)  # some laws jump
            slope[:, loads] = own[:, loads] * steepness / laws.v_nominal
            own[:, loads] *= factor
        return power, change
