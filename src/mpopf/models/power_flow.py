"""The exact power flow of a feeder, for all periods at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from mpopf.case.controls import Varied
from mpopf.case.feeder import BASE_KVA, Feeder
from mpopf.case.table import Array
from mpopf.kernels.multiphase.load_law import load_factor
from mpopf.models.legs import Legs, as_limited
from mpopf.models.variants import held_matrices

TOLERANCE = 1e-10  # p.u. change of a voltage in the last sweep
MAX_SWEEPS = 300


@dataclass(frozen=True)
class Flow:
    """The state of a network. Powers are kW + j·kvar, and arrays are [buses, K, periods]."""

    v_pu: Array
    v_limited: Array  # what the voltage limits apply to: between phases on an ungrounded bus
    sent: Array  # into each branch at its parent's end; at a source, the import at its meter
    loss_kw: Array  # of each branch
    loading: Array  # current over rating, at the worse end of each branch


@dataclass(frozen=True)
class Phasors:
    """Per unit, [buses, K, periods]."""

    voltage: Array
    current: Array  # in series in each branch; at a source, what it supplies
    converged: Array  # [periods]
    varied: Varied | None = None  # where taps and capacitors differ from the feeder's tables


def block_matrix(blocks: Array, rows: Array, columns: Array, buses: int) -> sp.csr_array:
    """Sum K×K blocks into a matrix over nodes, at the given pairs of buses."""
    phase_count = blocks.shape[1]
    which, row, column = np.nonzero(blocks)
    places = (rows[which] * phase_count + row, columns[which] * phase_count + column)
    return sp.csr_array((blocks[which, row, column], places), shape=(buses * phase_count,) * 2)


class Circuit:
    """The linear part of a feeder as sparse matrices over nodes, and its power flow."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder
        buses, branches = feeder.buses, feeder.branches
        count = len(buses)
        own, above = np.arange(count), np.maximum(buses.parent, 0)
        self.ratio = block_matrix(branches.ratio, own, above, count)
        self.z = block_matrix(branches.z, own, own, count)
        self.shunt = block_matrix(buses.shunt + branches.y_child, own, own, count)
        self.shunt += block_matrix(branches.y_parent, above, above, count)
        self.loads = Legs.of(feeder.loads, count)
        self.pv = Legs.of(feeder.pv, count)
        self.batteries = Legs.of(feeder.batteries, count)
        source = np.zeros((count, feeder.phase_count), complex)
        source[feeder.sources.bus] = feeder.sources.voltage
        self.source = source.reshape(-1, 1)
        copies = np.flatnonzero(buses.twin >= 0)
        tied = np.eye(feeder.phase_count) * buses.phases[copies, None]
        ties = block_matrix(tied, copies, copies, count)
        ties -= block_matrix(
            tied * buses.rotation[copies, None, None], copies, buses.twin[copies], count
        )
        # Each row must be zero at the voltages.
        self.ties = ties[np.flatnonzero(abs(ties).sum(axis=1))]
        self._loads_by_leg = feeder.loads.take(self.loads.owner)

    @cached_property
    def _factors(self) -> SuperLU:
        """Unknowns are voltages and series currents, not voltages alone, so z may be zero."""
        drop = sp.eye_array(len(self.source)) - self.ratio
        rows = [
            [drop, self.z, None],
            [-self.shunt, drop.T, -self.ties.conj().T],
            [self.ties, None, None],
        ]
        return splu(sp.block_array(rows, format="csc"))

    def drawn_by_loads(self, load_kva: Array, voltage: Array) -> Array:
        """Per-unit node currents of the loads, at node voltages [nodes, periods]."""
        loads = self._loads_by_leg
        u = abs(self.loads.across @ voltage) / loads.v_nominal[:, None]
        power = self.loads.split(load_kva) / BASE_KVA
        p, q = (load_factor(u, *(one[:, None] for one in loads.law(part))) for part in "pq")
        return self.loads.current(power.real * p + 1j * power.imag * q, voltage)

    def solve(
        self,
        load_kva: Array,
        pv_kva: Array,
        battery_kva: Array,
        tolerance: float = TOLERANCE,
        varied: Varied | None = None,
        start: Phasors | None = None,
        source: Array | None = None,
    ) -> Phasors:
        """Backward-forward sweeps, with shunts and ties inside the factorised matrix.

        `source` is `Case.source_voltage`, in place of the feeder's constant voltages.
        """
        nodes, periods, factors = len(self.source), load_kva.shape[1], self._factors
        shape = 2, -1, self.feeder.phase_count, periods
        right = np.zeros((factors.shape[0], periods), complex, order="F")
        right[:nodes] = self.source
        if source is not None:
            first = self.feeder.phase_count * self.feeder.sources.bus
            right[first[:, None] + np.arange(self.feeder.phase_count)] = source
        if start:
            state = np.vstack([start.voltage, start.current]).reshape(-1, periods)
        else:
            state = np.repeat(factors.solve(right[:, :1]), periods, axis=1)
        devices = [(self.pv, pv_kva), (self.batteries, battery_kva)]
        change = np.zeros(periods)
        with np.errstate(all="ignore"):  # a collapse shows as `converged`
            for _ in range(MAX_SWEEPS):
                voltage, drawn = state[:nodes], right[nodes : 2 * nodes]
                drawn[:] = self.drawn_by_loads(load_kva, voltage)
                for legs, power in devices:
                    drawn -= legs.current(legs.split(power) / BASE_KVA, voltage)
                if varied:
                    self._add_changes(varied, state, right)
                state = factors.solve(right)
                change = abs(state[:nodes] - voltage).max(axis=0)
                if not (change > tolerance).any():
                    break
        voltage, current = state[: 2 * nodes].reshape(shape)
        return Phasors(voltage, current, change <= max(tolerance, 1e3 * TOLERANCE), varied)

    def _add_changes(self, varied: Varied, state: Array, right: Array) -> None:
        """What moved taps and capacitors change enters like a load, so the factors stay."""
        feeder, nodes = self.feeder, len(self.source)
        held = held_matrices(feeder, varied.buses)[:, None]
        ratio, z, y_parent, y_child, shunt = np.array(varied[1:]) - held
        own, above = (
            feeder.phase_count * buses[:, None] + np.arange(feeder.phase_count)
            for buses in (varied.buses, np.maximum(feeder.buses.parent[varied.buses], 0))
        )
        right[own] = self.source[own] + _times(ratio, state[above]) - _times(z, state[nodes + own])
        right[nodes + own] += _times(y_child + shunt, state[own])
        more = _times(ratio.swapaxes(2, 3), state[nodes + own]) + _times(y_parent, state[above])
        np.add.at(right, nodes + above, more)


def _times(matrices: Array, phasors: Array) -> Array:
    """[periods, buses, K, K] times [buses, K, periods]."""
    return np.einsum("tbij,bjt->bit", matrices, phasors)


def end_currents(feeder: Feeder, phasors: Phasors) -> tuple[Array, Array]:
    """What enters each branch at its parent's end, and what leaves it at its child's."""
    branches, voltage, current = feeder.branches, phasors.voltage, phasors.current
    above = voltage[np.maximum(feeder.buses.parent, 0)]
    entering = branches.ratio.transpose(0, 2, 1) @ current + branches.y_parent @ above
    leaving = current - branches.y_child @ voltage
    if varied := phasors.varied:
        own = varied.buses
        entering[own] = _times(varied.ratio.swapaxes(2, 3), current[own])
        entering[own] += _times(varied.y_parent, above[own])
        leaving[own] = current[own] - _times(varied.y_child, voltage[own])
    return entering, leaving


def flow_of(feeder: Feeder, phasors: Phasors) -> Flow:
    buses, branches, voltage = feeder.buses, feeder.branches, phasors.voltage
    above, (entering, leaving) = voltage[np.maximum(buses.parent, 0)], end_currents(feeder, phasors)
    sent = BASE_KVA * above * entering.conj()
    received = BASE_KVA * voltage * leaving.conj()
    loss = (sent - received).real
    sources, grid = feeder.sources.bus, branches.source_impedance
    sent[sources] = received[sources]
    sent[buses.parent[grid]] = received[grid]
    loss[sources] = loss[grid] = 0
    rating = branches.rating[:, :, None, None]
    loading = np.maximum(abs(entering) / rating[:, 0], abs(leaving) / rating[:, 1])
    return Flow(abs(voltage), abs(as_limited(buses, voltage)), sent, loss, loading)
