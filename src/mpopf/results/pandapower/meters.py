"""Read a net that `runpp_3ph` has solved in the feeder's terms."""

import numpy as np
from pandapower.pypower.idx_brch import PF, PT

from mpopf.case.case import Case
from mpopf.case.feeder import BASE_KVA, FORTESCUE, PHASE_NAMES
from mpopf.case.table import Array
from mpopf.models.legs import Legs, unbalance_of
from mpopf.readers.pandapower.checks import ENDS
from mpopf.readers.pandapower.elements import nominal_kv
from mpopf.readers.pandapower.injections import KILO
from mpopf.readers.pandapower.layout import Layout, Link
from mpopf.readers.pandapower.net import Net
from mpopf.readers.pandapower.parameters import base_ka, grid_impedance
from mpopf.results.replay import Replay


def rated_links(case: Case, layout: Layout) -> list[tuple[int, Link, Array]]:
    """Each element that the study rates: its bus, and the p.u. current at its own two ends."""
    held = case.study.line_ratings, case.study.transformer_ratings == "nameplate"
    links = [
        (bus, link)
        for bus, name in enumerate(case.feeder.buses.name)
        for link in (layout.nodes[layout.place[name]].links if name in layout.place else ())
    ]
    ratings = np.reshape([link.port.rating for _, link in links], (-1, 2, 2))
    limits = np.where(held, ratings, np.inf).min(axis=2)
    if case.upgraded is not None:
        limits *= case.upgraded[[bus for bus, _ in links], None]
    rated = np.flatnonzero(np.isfinite(limits).any(axis=1)).tolist()
    return [(*links[k], limits[k, ::-1] if links[k][1].flipped else limits[k]) for k in rated]


class ThreePhaseMeters:
    def __init__(self, net: Net, case: Case, layout: Layout) -> None:
        self.net, self.feeder, self.layout = net, case.feeder, layout
        self.reported = np.flatnonzero(~case.feeder.buses.internal)
        self.bus_rows = net.bus.index.get_indexer(case.feeder.buses.name[self.reported].astype(int))
        rated = rated_links(case, layout)
        self.rated = {table: self._rated(table, rated) for table in ("line", "trafo")}

    def _rated(self, table: str, rated: list[tuple[int, Link, Array]]) -> tuple[Array, ...]:
        """Each rated element's bus, its row, and its loading per kA at either of its ends."""
        own = [
            (bus, link.element, limit) for bus, link, limit in rated if link.element.table == table
        ]
        rows = self.net[table].index.get_indexer([element.index for _, element, _ in own])
        kv = nominal_kv(self.net)
        per_ka = [1 / np.multiply(base_ka(kv, element, 3), limit) for _, element, limit in own]
        return np.array([bus for bus, _, _ in own], int), rows, np.reshape(per_ka, (-1, 2))

    @property
    def solved(self) -> bool:
        return bool(np.isfinite(self.by_bus("vm{}_pu")[self.reported]).all())

    def read(self, replay: Replay, period: int, drawn_kva: Array) -> None:
        replay.v_pu[..., period] = replay.v_limited[..., period] = self.by_bus("vm{}_pu")
        assert replay.unbalance is not None
        replay.unbalance[:, period] = unbalance_of(self._phasors())
        replay.import_kva[..., period] = self.import_kva(drawn_kva)
        replay.loss_kw[period], replay.loading[:, period] = self.loss_kw(), self.loading()

    def _results(self, table: str, column: str) -> Array:
        """[elements, 3]. The braces in `column` mark where the phase goes."""
        names = [column.format(f"_{phase}") for phase in PHASE_NAMES]
        return self.net[f"res_{table}_3ph"][names].to_numpy()

    def by_bus(self, column: str) -> Array:
        values = np.full(self.feeder.buses.phases.shape, np.nan)
        values[self.reported] = self._results("bus", column)[self.bus_rows]
        return values

    def _phasors(self) -> Array:
        return self.by_bus("vm{}_pu") * np.exp(1j * np.radians(self.by_bus("va{}_degree")))

    def import_kva(self, drawn_kva: Array) -> Array:
        rows = self.net.ext_grid.index.get_indexer([grid.index for grid in self.layout.grids])
        power = self._results("ext_grid", "p{}_mw") + 1j * self._results("ext_grid", "q{}_mvar")
        return self._metered(KILO * power[rows], drawn_kva)

    def _metered(self, reported_kva: Array, drawn_kva: Array) -> Array:
        """runpp_3ph reports only a grid's positive sequence rightly, less its own bus's loads."""
        feeder, joined, voltage = self.feeder, self.layout.joined, self._phasors()
        nodes = np.nan_to_num(voltage, nan=1).reshape(-1, 1)
        local, first = np.zeros_like(nodes), 0
        for devices in (feeder.loads, feeder.pv, feeder.batteries):
            legs = Legs.of(devices, len(feeder.buses))
            local += legs.current(legs.split(drawn_kva[first:]) / BASE_KVA, nodes)
            first += len(devices)
        metered = np.empty_like(reported_kva)
        for source, grid in enumerate(self.layout.grids):
            busbar = np.isin(feeder.buses.name, list(joined.subset(str(grid.bus()))))
            v = voltage[busbar][0]
            current = (reported_kva[source] / BASE_KVA / v).conj()
            sequences = FORTESCUE.conj() @ (current + local.reshape(-1, 3)[busbar].sum(axis=0)) / 3
            sequences[::2] = -(FORTESCUE.conj() @ v / 3)[::2] / grid_impedance(grid)[::2]
            metered[source] = BASE_KVA * v * (FORTESCUE @ sequences).conj()
        return metered

    def loss_kw(self) -> float:
        tables = [table for table in ("line", "trafo") if len(self.net[table])]
        ends = [(table, end.removesuffix("_bus")) for table in tables for end in ENDS[table]]
        loss_mw = sum(np.nansum(self._results(table, f"p{{}}_{end}_mw")) for table, end in ends)
        spans = self.net._pd2ppc_lookups["branch"]
        for table in spans.keys() & {"impedance", "switch"}:  # which the result tables omit
            for case in ("_ppc0", "_ppc1", "_ppc2"):
                flows = self.net[case]["branch"][slice(*spans[table]), [PF, PT]].real
                loss_mw += 3 * np.nansum(flows)
        return KILO * float(loss_mw)

    def loading(self) -> Array:
        loading = np.zeros(len(self.feeder.buses))
        for table, (buses, rows, per_ka) in self.rated.items():
            for side, end in enumerate(ENDS[table] if len(buses) else ()):
                ka = self._results(table, f"i{{}}_{end.removesuffix('_bus')}_ka")[rows]
                np.fmax.at(loading, buses, ka.max(axis=1) * per_ka[:, side])
        return loading
