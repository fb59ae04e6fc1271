"""A feeder's linear part, factorised once, and the exact power flow on it."""

from copy import copy
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from mpopf.case.controls import Varied
from mpopf.case.feeder import BASE_KVA, Connected, Feeder, Loads
from mpopf.case.table import Array
from mpopf.kernels.flow import sweeps
from mpopf.kernels.flow.curves import PLANT, Curved
from mpopf.kernels.runtime.allocation import allocate, allocate_unset
from mpopf.kernels.runtime.lanes import LANES
from mpopf.kernels.runtime.records import LANE
from mpopf.models.curves import NO_POINTS, Curves
from mpopf.models.legs import Legs, write_laws
from mpopf.models.power_flow import Phasors
from mpopf.models.variants import held_matrices

TOLERANCE = 1e-10  # p.u. change of a leg's voltage in the last sweep
ROUNDING = 1e-7  # a power flow that comes no closer than this has not converged
PIVOT_THRESHOLD = 1e-3  # low, since the order from the leaves to the root causes no fill


class _Terms(NamedTuple):
    """Of the system's matrix. The values may have a last axis of periods."""

    row: Array
    column: Array
    value: Array


class Circuit:
    """Unknowns are voltages and series currents, not voltages alone, so z may be zero.

    Each node has two equations, which are numbered like its voltage and its current:

        V − ratio·V_parent + z·I = source        I − Σ ratioᵀ·I_child − shunt·V = drawn

    A tie adds its current, and the equation that its two ends have one voltage.
    """

    def __init__(self, feeder: Feeder) -> None:
        self.feeder, phases = feeder, feeder.buses.phases
        self._voltage, self._current = np.full((2, *phases.shape), -1)
        bus, kind, phase = np.nonzero(np.stack([phases, phases], axis=1)[::-1])
        for which, places in enumerate((self._current, self._voltage)):
            places[::-1][bus[kind == which], phase[kind == which]] = np.flatnonzero(kind == which)
        own, every = np.arange(len(bus)), np.arange(len(phases))
        parts = [
            _Terms(own, own, np.ones(len(own))),
            self._branch_terms(every, held_matrices(feeder, every)),
            *self._tie_terms(len(own)),
        ]
        row, column, value = map(np.concatenate, zip(*parts, strict=True))
        matrix = sp.csc_array((value, (row, column)))
        self.system = self._factorised(matrix)

    def _branch_terms(self, buses: Array, matrices: Array) -> _Terms:
        """`matrices` are those of `Varied`, [5, buses, K, K], or with a last axis of periods."""
        ratio, z, y_parent, y_child, shunt = matrices
        above = np.maximum(self.feeder.buses.parent[buses], 0)
        voltage, current, terms = self._voltage, self._current, []
        for rows, columns, values in (
            (voltage[buses], voltage[above], -ratio),
            (voltage[buses], current[buses], z),
            (current[above], current[buses], -ratio.swapaxes(1, 2)),
            (current[above], voltage[above], -y_parent),
            (current[buses], voltage[buses], -y_child - shunt),
        ):
            used = values.any(axis=3) if values.ndim > 3 else values != 0
            bus, i, k = np.nonzero(used & (rows >= 0)[:, :, None] & (columns >= 0)[:, None])
            terms.append((rows[bus, i], columns[bus, k], values[bus, i, k]))
        return _Terms(*map(np.concatenate, zip(*terms, strict=True)))

    def _tie_terms(self, first: int) -> list[_Terms]:
        buses = self.feeder.buses
        copy, phase = np.nonzero(buses.phases & (buses.twin >= 0)[:, None])
        ties, terms = first + np.arange(len(copy)), []
        for end, factor in ((copy, np.ones(len(copy))), (buses.twin[copy], -buses.rotation[copy])):
            terms.append(_Terms(ties, self._voltage[end, phase], factor))
            terms.append(_Terms(self._current[end, phase], ties, -factor.conj()))
        return terms

    def _factorised(self, matrix: sp.csc_array) -> sweeps.System:
        feeder, size = self.feeder, matrix.shape[0]
        factors = splu(matrix, "NATURAL", PIVOT_THRESHOLD, options={"Equil": False})
        self._factors = factors
        # The factors' own order of the equations and of the unknowns. The last is for the ground.
        self._equation, self._unknown = np.r_[factors.perm_r, -1], np.r_[factors.perm_c, size]
        lower, upper = factors.L.tocoo(), factors.U.tocoo()
        per_pivot = 1 / upper.diagonal()
        below = np.flatnonzero((lower.row > lower.col) & (lower.data != 0))
        beyond = np.flatnonzero((upper.row < upper.col) & (upper.data != 0))[::-1]
        row, scaled = upper.row[beyond], np.flatnonzero(per_pivot != 1)
        source = np.zeros(size + 1, complex)
        source[self._voltage[feeder.sources.bus]] = feeder.sources.voltage
        fed, (nodes,) = np.flatnonzero(source[:size]), feeder.buses.phases.ravel().nonzero()
        voltage, current = self._voltage.ravel()[nodes], self._current.ravel()[nodes]
        places = nodes, self._unknown[voltage], self._unknown[current], self._equation[current]
        tables = feeder.loads, feeder.pv, feeder.batteries
        return sweeps.System(
            _entries(lower.row[below], lower.col[below], -lower.data[below]),
            _entries(row, upper.col[beyond], -upper.data[beyond] * per_pivot[row]),
            _entries(scaled, 0, per_pivot[scaled]),
            _entries(self._equation[fed], 0, source[fed]),
            _entries(self._unknown, 0, np.r_[factors.solve(source[:size]), 0]),
            np.concatenate([self._legs(*pair) for pair in enumerate(tables)]),
            np.column_stack(places),
        )

    def _legs(self, table: int, elements: Connected) -> Array:
        legs, drawing = Legs.of(elements, len(self.feeder.buses)), isinstance(elements, Loads)
        voltage, current = (np.r_[one.ravel(), -1] for one in (self._voltage, self._current))
        records = np.zeros(len(legs.owner), sweeps.LEG)
        records["at"], records["back"] = self._unknown[voltage[[legs.node, legs.back]]]
        records["out"], records["into"] = self._equation[current[[legs.node, legs.back]]]
        records["table"], records["owner"] = table, legs.owner
        records["share"] = legs.share / (BASE_KVA if drawing else -BASE_KVA)
        records["high"], records["nominal"] = np.inf, 1
        if isinstance(elements, Loads):
            write_laws(records, elements.take(legs.owner))
        return records[records["out"] >= 0]  # a leg on a phase that its bus lacks draws nothing

    def _changes(self, varied: Varied | None, source: Array | None, periods: int) -> sweeps.Changes:
        """What taps, capacitors and sources change enters like a load, so the factors stay."""
        row, column, value = np.zeros(0, int), np.zeros(0, int), np.zeros((0, periods), complex)
        if varied:
            held = held_matrices(self.feeder, varied.buses)[..., None]
            less = held - np.moveaxis(np.array(varied[1:]), 1, -1)
            row, column, value = self._branch_terms(varied.buses, less)
        sources = self.feeder.sources
        if source is not None and (moved := (source != sources.voltage[..., None]).any(2)).any():
            own = self._voltage[sources.bus][moved]
            row, column = np.r_[row, own], np.r_[column, own]
            value = np.vstack([value, 1 - sources.voltage[moved, None] / source[moved]])
        entries = _entries(self._equation[row], self._unknown[column], np.zeros(len(row)))
        return sweeps.Changes(entries, value.real, value.imag)

    def _curved(self, curves: Curves | None, periods: int) -> Curved:
        count = len(curves.plants) if curves else 0
        plants, (p, q) = np.zeros(count, PLANT), np.empty((2, count, periods))
        if not curves:
            return Curved(plants, NO_POINTS, p, p, q)
        (own,) = np.nonzero(self.system.legs["table"] == 1)
        owner, sensors = self.system.legs["owner"][own], Legs.of(curves.sensors, 0)
        plants["law"], plants["sensors"] = curves.laws, np.bincount(sensors.owner)
        plants["first_leg"] = own[np.searchsorted(owner, curves.plants)]
        plants["end_leg"] = own[np.searchsorted(owner, curves.plants, "right") - 1] + 1
        plants["weight"] = 1 / plants["sensors"] / curves.nominal
        voltage = self._unknown[np.r_[self._voltage.ravel(), -1]]
        place = (
            sensors.owner,
            np.arange(len(sensors.owner)) - sensors.owner.searchsorted(sensors.owner),
        )
        plants["at"][place], plants["back"][place] = voltage[[sensors.node, sensors.back]]
        return Curved(plants, curves.points, curves.offers.reshape(-1, periods), p, q)

    def with_plants(self, plants: Connected) -> "Circuit":
        """On the same factors. Their powers follow those of the feeder's own PV."""
        other, legs = copy(self), self._legs(1, plants)
        legs["owner"] += len(self.feeder.pv)
        other.system = self.system._replace(legs=np.concatenate([self.system.legs, legs]))
        return other

    def response(self, drawn: Array) -> Array:
        """How the nodes' voltages, then their currents, move with those drawn, [nodes, columns]."""
        places, present = np.r_[self._voltage, self._current].ravel(), self._current.ravel() >= 0
        right = np.zeros((self._factors.shape[0], drawn.shape[1]), complex)
        right[self._current.ravel()[present]] = drawn[present]
        return self._factors.solve(right)[places] * (places >= 0)[:, None]

    def solve(
        self,
        load_kva: Array,
        pv_kva: Array,
        battery_kva: Array,
        tolerance: float = TOLERANCE,
        varied: Varied | None = None,
        source: Array | None = None,
        threads: int = 1,
        with_drawn: bool = False,
        curves: Curves | None = None,
    ) -> Phasors:
        """The powers are [elements, periods]. Loads draw theirs, and devices give it.

        `source` is `Case.source_voltage`, in place of the feeder's constant voltages. The plants of
        `curves` give what those say, whatever their `pv_kva`.
        """
        system, shape, periods = self.system, self.feeder.buses.phases.shape, load_kva.shape[1]
        make = allocate_unset if len(system.nodes) == self._voltage.size else allocate
        voltage, current = make((2, self._voltage.size, periods), complex)
        drawn = np.zeros((self._voltage.size * with_drawn, periods), complex)
        movement, changes = np.empty((1, periods)), self._changes(varied, source, periods)
        curved = self._curved(curves, periods)
        blocks, cells = -(-periods // LANES), sweeps.work_cells(system, changes, curved)
        sweeps.sweep(
            threads,
            blocks,
            system,
            sweeps.Powers(*_parts(load_kva, pv_kva, battery_kva)),
            changes,
            curved,
            float(tolerance),
            allocate_unset((min(threads, blocks), cells), LANE),
            sweeps.Solved._make((*_parts(voltage, current, drawn), movement)),
        )
        return Phasors(
            voltage.reshape(*shape, periods),
            current.reshape(*shape, periods),
            movement[0] <= max(tolerance, ROUNDING),
            varied,
            drawn.reshape(*shape, periods) if with_drawn else None,
            curved.p + 1j * curved.q if curves else None,
        )


def _parts(*tables: Array) -> list[Array]:
    whole = (np.asarray(table, complex) for table in tables)
    return [part for table in whole for part in (table.real, table.imag)]


def _entries(row: Array, column: Array | int, value: Array) -> Array:
    entries = np.empty(len(row), sweeps.ENTRY)
    entries["row"], entries["column"] = row, column
    entries["real"], entries["imag"] = value.real, value.imag
    return entries
