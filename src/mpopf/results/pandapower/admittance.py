"""A balanced net's power flow for many periods at once, on pandapower's own admittance matrix.

Nothing here uses our model of the network, which is what the AC check is to test.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import makeYbus
from scipy.sparse.linalg import splu

from mpopf.case.case import Case
from mpopf.case.feeder import BASE_KVA
from mpopf.case.table import Array
from mpopf.readers.pandapower.injections import KILO
from mpopf.readers.pandapower.layout import Layout
from mpopf.readers.pandapower.net import Net
from mpopf.readers.pandapower.parameters import branch_row
from mpopf.results.pandapower.meters import rated_links
from mpopf.results.replay import Replay

TOLERANCE, MOST_STEPS = 1e-11, 100  # p.u. change of a voltage in the last step
ROUNDING_ALLOWANCE = 100  # times that, after all steps


def last_solved(net: Net) -> Array:
    """The voltages of the last `runpp`, [pandapower's buses, 1]."""
    bus = net._ppc["bus"]
    return np.nan_to_num(bus[:, [idx_bus.VM]] * np.exp(1j * np.radians(bus[:, [idx_bus.VA]])))


class Admittance:
    """Of a net whose matrices are built. Arrays are [pandapower's buses, periods]."""

    def __init__(self, net: Net, case: Case, layout: Layout, grids: list[int]) -> None:
        self._feeder, rows = case.feeder, net.ext_grid.index.get_indexer(grids)
        ppc, lookups = net._ppc, net._pd2ppc_lookups
        self.of_bus, self.base_mva = lookups["bus"], ppc["baseMVA"]
        live, branch = ppc["bus"][:, idx_bus.BUS_TYPE] != idx_bus.NONE, ppc["branch"].copy()
        self._ends = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(int).T
        branch[:, idx_brch.BR_STATUS] *= live[self._ends].all(axis=0)
        self._y, *self._into = map(sp.csr_array, makeYbus(self.base_mva, ppc["bus"], branch))
        self._sources = self.of_bus[net.ext_grid.bus.to_numpy(int)[rows]]
        live[self._sources] = False
        self._free = np.flatnonzero(live)
        angles = np.radians(np.nan_to_num(net.ext_grid.va_degree.to_numpy(float)[rows]))
        self.size = len(live)
        self._unloaded = np.zeros((self.size, len(rows)), complex)  # for 1 p.u. at each source
        self._unloaded[self._sources, np.arange(len(rows))] = np.exp(1j * angles)
        if len(self._free):
            self._factors = splu(sp.csc_array(self._y[self._free][:, self._free]))
            self._unloaded[self._free] = -self._factors.solve(self._y[self._free] @ self._unloaded)
        rated = rated_links(case, layout)
        self._rated = np.array([bus for bus, _, _ in rated], int)
        self._rows = np.array(
            [branch_row(net, link.element, link.leg) for _, link, _ in rated], int
        )
        self._limits = np.reshape([limit for _, _, limit in rated], (-1, 2, 1)) * BASE_KVA / KILO

    def rest(self, source_pu: Array) -> Array:
        """The voltages without load."""
        return self._unloaded @ source_pu

    def solve(self, drawn_mva: Callable[[Array], Array], source_pu: Array) -> Array:
        """`drawn_mva` takes the voltages. Periods that do not converge hold NaN."""
        rest, free = self.rest(source_pu), self._free
        voltage, change = rest.copy(), np.zeros(rest.shape[1])
        for _ in range(MOST_STEPS if len(free) else 0):
            current = (drawn_mva(voltage)[free] / self.base_mva / voltage[free]).conj()
            before, voltage[free] = voltage[free], rest[free] - self._factors.solve(current)
            change = abs(voltage[free] - before).max(axis=0)
            if not (change > TOLERANCE).any():
                break
        return np.where(change < ROUNDING_ALLOWANCE * TOLERANCE, voltage, np.nan)

    def read(self, replay: Replay, periods: Array, voltage: Array, drawn_mva: Array) -> None:
        buses, sources = self._feeder.buses, self._sources
        shown = np.flatnonzero(~buses.internal)
        magnitude = abs(voltage[self.of_bus[buses.name[shown].astype(int)]])
        replay.v_pu[shown[:, None], 0, periods] = magnitude
        replay.v_limited[shown[:, None], 0, periods] = magnitude
        sent = self.base_mva * voltage[sources] * (self._y[sources] @ voltage).conj()
        replay.import_kva[:, 0, periods] = KILO * (sent + drawn_mva[sources])
        currents = self.base_mva * np.stack([into @ voltage for into in self._into])
        replay.loss_kw[periods] = KILO * (voltage[self._ends] * currents.conj()).real.sum(
            axis=(0, 1)
        )
        loading = np.zeros((len(buses), voltage.shape[1]))
        shares = abs(currents[:, self._rows]).transpose(1, 0, 2) / self._limits
        np.fmax.at(loading, self._rated, shares.max(axis=1))
        replay.loading[:, periods] = loading + 0 * replay.loss_kw[periods]
