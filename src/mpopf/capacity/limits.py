"""Every limit of a network as a bound on one phasor, so that a search treats all alike."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from mpopf.case.feeder import CONDUCTOR_NAMES, CONDUCTORS, FORTESCUE, NEUTRAL
from mpopf.case.table import Array, Row, Values
from mpopf.models.equations import block_matrix
from mpopf.models.legs import limited_voltages
from mpopf.models.limits import SOURCE_KINDS, UNBALANCE
from mpopf.models.power_flow import Phasors
from mpopf.models.problem import Problem
from mpopf.models.voltage_limits import NO_CEILING, with_unbalance_limit

NOISE = 1e-6  # a limit that moves by less has not moved
NO_FLOW = "no_power_flow"


class _Group(NamedTuple):
    """Phasors of one kind. `matrix` has a row for each, and takes voltages, then currents."""

    kind: str
    bus: Array
    phase: Array  # −1 for all together
    matrix: sp.csr_array
    bound: Values  # broadcasts to [phasors, periods]


class Limits:
    """A limit bounds its phasor's magnitude or, at a source, its real part.

    The phasors are voltages, currents over their ratings, unbalances, and imports over the feeder's
    power. Each has an upper limit, in the same order. The voltages' lower limits follow.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._feeder = problem, problem.feeder
        voltages, low = self._voltages()
        groups = [voltages, *self._ratings(), self._unbalance(), *self._imports()]
        ends = np.cumsum([0, *(len(one.bus) for one in groups)])
        self._parent_ends, self._child_ends, self._unbalanced = map(slice, ends[1:4], ends[2:5])
        self.turning = slice(ends[1], ends[4])  # phasors that may point anywhere
        self.imports = slice(ends[4], ends[-1])
        self.matrix = sp.csr_array(sp.vstack([one.matrix for one in groups]))
        groups.append(voltages._replace(kind="lower_voltage", bound=-low))
        counts = [len(one.bus) for one in groups]
        self.kind = np.repeat(np.array([one.kind for one in groups], object), counts)
        self.bus = np.concatenate([one.bus for one in groups])
        self.phase = np.concatenate([one.phase for one in groups])
        self.phasor = np.r_[np.arange(ends[-1]), np.arange(ends[1])]
        self.sign = np.repeat([1.0, -1.0], [ends[-1], ends[1]])
        self.bound = np.vstack(  # on sign · value, [limits, periods]
            [np.broadcast_to(one.bound, (len(one.bus), problem.periods)) for one in groups]
        )
        self._group = np.repeat(np.arange(len(groups)), counts)

    def _by_node(
        self, voltage: Array | None = None, current: Array | None = None, above: Array | None = None
    ) -> sp.csr_array:
        """From blocks [buses, K, K] on a bus's voltages, its currents and its parent's voltages."""
        parent = self._feeder.buses.parent
        own, size = np.arange(len(parent)), self._feeder.buses.phases.size
        parts = [
            sp.csr_array((size, size) if one is None else block_matrix(one, own, at, len(own)))
            for one, at in ((voltage, own), (current, own), (above, np.maximum(parent, 0)))
        ]
        matrix = sp.csr_array(sp.hstack([parts[0] + parts[2], parts[1]]), dtype=complex)
        matrix.eliminate_zeros()
        return matrix

    def _summed(self, buses: Array, weights: Array, matrix: Array) -> sp.csr_array:
        """Of each of these buses' rows in `matrix`, with weights [buses, K]."""
        count, phases = weights.shape
        places = (
            np.repeat(np.arange(count), phases),
            (phases * buses[:, None] + range(phases)).ravel(),
        )
        return sp.csr_array((weights.ravel(), places), (count, matrix.shape[0])) @ matrix

    def _voltages(self) -> tuple[_Group, Array]:
        buses, limits = self._feeder.buses, self._problem.limits
        limited = np.any((limits.low > 0) | (limits.high < NO_CEILING), axis=1)
        bus, phase = np.nonzero(buses.phases & limited[limits.row])
        matrix = self._by_node(limited_voltages(buses))[bus * self._feeder.phase_count + phase]
        row = limits.row[bus, phase]
        return _Group("upper_voltage", bus, phase, matrix, limits.high[row]), limits.low[row]

    def _leaving(self) -> sp.csr_array:
        own = np.eye(self._feeder.phase_count) * self._feeder.buses.phases[:, None]
        return self._by_node(-self._feeder.branches.y_child, own)

    def _conductors(self, end: int) -> Array:
        """[buses, K, K]: from the currents of the slots at one end of each branch to those of its
        conductors. A neutral's is scaled to the phases' rating."""
        buses, share = self._feeder.buses, self._feeder.branches.neutral_share
        matrices = np.tile(np.eye(self._feeder.phase_count), (len(buses), 1, 1))
        wired = buses.has_neutral if end else buses.has_neutral[buses.parent]
        matrices[:, NEUTRAL:] = (wired / share)[:, None, None]
        return matrices

    def _ratings(self) -> list[_Group]:
        """A plain line has one current, and so only the limit at its child's end."""
        feeder, branches, groups = self._feeder, self._feeder.branches, []
        own = np.eye(feeder.phase_count) * feeder.buses.phases[:, None]
        differs = (branches.ratio != own) | (branches.y_parent != 0) | (branches.y_child != 0)
        differs = differs.any(axis=(1, 2)) | (branches.rating[:, 0] < branches.rating[:, 1])
        if varied := self._problem.varied:
            differs[varied.buses] = True
        every = np.arange(len(feeder.buses))
        entering = self._by_node(None, branches.ratio.swapaxes(1, 2), branches.y_parent)
        for end, matrix in enumerate((entering, self._leaving())):
            if feeder.four_wire:
                matrix = sp.csr_array(
                    block_matrix(self._conductors(end), every, every, len(every)) @ matrix
                )
                matrix.eliminate_zeros()
            rated = np.isfinite(branches.rating[:, end]) & (differs | bool(end))
            used = np.diff(matrix.indptr).reshape(feeder.buses.phases.shape) > 0
            bus, phase = np.nonzero(used & rated[:, None])
            per_rating = 1 / branches.rating[bus, end, None]
            rows = sp.csr_array(matrix[bus * feeder.phase_count + phase].multiply(per_rating))
            groups.append(_Group("rating", bus, phase, rows, 1.0))
        return groups

    def _unbalance(self) -> _Group:
        feeder, limit = self._feeder, self._problem.case.study.unbalance_limit
        three = with_unbalance_limit(feeder)
        bus = np.flatnonzero(three & (limit is not None))
        sequences = np.c_[FORTESCUE[1:], [0, 0]][:, : feeder.phase_count].conj() / 3
        # Where the phases are wired in the other order, the two sequences change places.
        order = abs(self._problem.structure.no_load_voltage[bus] @ sequences.T).argmax(axis=1)
        voltages = self._by_node(np.eye(feeder.phase_count) * three[:, None, None])
        self._positive = self._summed(bus, sequences[order], voltages)
        matrix = self._summed(bus, sequences[1 - order], voltages)
        return _Group(UNBALANCE, bus, np.full(len(bus), -1), matrix, limit or 0.0)

    def _imports(self) -> list[_Group]:
        """Their rows hold the voltage at no load. `phasors` takes the true one."""
        problem, meters, groups = self._problem, self._feeder.meters, []
        leaving, scale = self._leaving(), problem.source_scale[:, None]
        self._metered = self._feeder.phase_count * meters[:, None] + range(self._feeder.phase_count)
        self._supplied = leaving[self._metered.ravel()]
        conjugate = self._summed(
            meters, problem.structure.no_load_voltage[meters].conj() / scale, leaving
        )
        self._import_rows: list[tuple[int, complex]] = []
        for kind, turn, bound in zip(
            SOURCE_KINDS, (1, -1, 1j, -1j), problem.tariff.source_limits / scale, strict=True
        ):
            held = np.flatnonzero(np.isfinite(bound).any(axis=1))
            self._import_rows += [(int(source), turn) for source in held]
            phase, bound = np.full(len(held), -1), np.minimum(bound[held], 1 / NOISE)
            groups.append(_Group(kind, meters[held], phase, turn * conjugate[held], bound))
        return groups

    def phasors(self, state: Phasors) -> Array:
        """[phasors, flows]. NaN where the power flow did not converge."""
        count = len(state.converged)
        both = np.concatenate([state.voltage, state.current]).reshape(-1, count)
        both[:, ~state.converged] = np.nan
        found = self.matrix @ both
        found[self._unbalanced] /= abs(self._positive @ both)
        supplied = (self._supplied @ both).reshape(*self._metered.shape, count)
        imported = (both[self._metered].conj() * supplied).sum(axis=1)
        for row, (source, turn) in enumerate(self._import_rows, self.imports.start):
            found[row] = turn * imported[source] / self._problem.source_scale[source]
        if state.varied:
            self._write_varied(found, state)
        return found

    def _write_varied(self, found: Array, state: Phasors) -> None:
        """The currents at the ends of the branches whose taps have moved."""
        varied, rating = state.varied, self._feeder.branches.rating
        assert varied
        own, current = state.voltage[varied.buses], state.current[varied.buses]
        above = state.voltage[self._feeder.buses.parent[varied.buses]]
        entering = np.einsum("tbki,bkt->bit", varied.ratio, current)
        entering += np.einsum("tbik,bkt->bit", varied.y_parent, above)
        leaving = current - np.einsum("tbik,bkt->bit", varied.y_child, own)
        for end, (rows, exact) in enumerate(
            ((self._parent_ends, entering), (self._child_ends, leaving))
        ):
            exact = self._conductors(end)[varied.buses] @ exact
            moved = rows.start + np.flatnonzero(np.isin(self.bus[rows], varied.buses))
            bus = self.bus[moved]
            place = np.searchsorted(varied.buses, bus), self.phase[moved]
            found[moved] = np.where(state.converged, exact[place] / rating[bus, end, None], np.nan)

    def values(self, phasors: Array) -> Array:
        """What each limit's `bound` is on, [limits, flows]."""
        count, values = len(phasors), np.empty((len(self.sign), phasors.shape[1]))
        np.abs(phasors, out=values[:count])
        values[self.imports] = phasors[self.imports].real
        np.negative(values[: len(values) - count], out=values[count:])
        return values

    def weights(self, limits: Array, phasors: Array) -> Array:
        """A limit's value moves by the real part of this times its phasor's change."""
        real = (limits >= self.imports.start) & (limits < self.imports.stop)
        return np.where(real, 1, self.sign[limits] * np.exp(-1j * np.angle(phasors)))

    def above(self) -> Array:
        """The same limit at the parent of each limit's bus, or −1."""
        parent = self._feeder.buses.parent
        places = np.full((self._group.max(initial=0) + 1, len(parent) + 1, CONDUCTORS + 1), -1)
        places[self._group, self.bus, self.phase] = np.arange(len(self.bus))
        return places[self._group, parent[self.bus], self.phase]

    def named(self, limit: int) -> Row:
        kind, bus, phase = self.kind[limit], self.bus[limit], self.phase[limit]
        names = self._feeder.branches.name if kind == "rating" else self._feeder.shown_names
        return {"kind": kind, "name": names[bus], "phase": (*CONDUCTOR_NAMES, "")[phase]}


def unnamed(kind: str) -> Row:
    """A reason that has no place in the network."""
    return {"kind": kind, "name": "", "phase": ""}


def in_words(reason: Row) -> str:
    if reason["kind"] == NO_FLOW:
        return "the point of voltage collapse"
    if reason["kind"] == "rating":
        return f"the rating of {reason['name']}"
    return f"the {reason['kind'].replace('_', ' ')} limit at bus {reason['name']}"
