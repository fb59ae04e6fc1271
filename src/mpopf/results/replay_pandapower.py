"""Replay a dispatch in pandapower, on the user's own net."""

import numpy as np
import pandapower as pp
from pandapower.pypower.idx_brch import PF, PT

from mpopf.case.case import Case, Dispatch
from mpopf.case.feeder import BASE_KVA, PHASE_NAMES, Feeder
from mpopf.case.table import Array
from mpopf.models.legs import Legs
from mpopf.readers.notes import Notes
from mpopf.readers.pandapower.checks import ENDS
from mpopf.readers.pandapower.injections import KILO
from mpopf.readers.pandapower.layout import lay_out
from mpopf.readers.pandapower.net import load, quiet
from mpopf.readers.pandapower.parameters import base_ka, drop_idle_branches, grid_impedance
from mpopf.readers.pandapower.two_port import FORTESCUE
from mpopf.results.pandapower_set_points import drawn_power, prepare
from mpopf.results.replay import Replay

TOLERANCE_MVA = 1e-10
VOLTAGE_TOLERANCE = 1e-10  # between two passes over voltage-dependent loads
MAX_PASSES = 100
# runpp_3ph stops at a fixed per-unit mismatch, so a small base makes it precise.
THREE_PHASE_BASE_MVA = 0.01


def replay_pandapower(case: Case, dispatch: Dispatch) -> Replay:
    feeder, periods = case.feeder, case.profiles.periods
    replay = Replay.blank("pandapower", feeder, periods)
    with quiet():
        flow = _PowerFlow(feeder)
        for period in range(periods):
            drawn_kva = drawn_power(case, dispatch, slice(period, period + 1))
            if flow.solve(drawn_kva):
                flow.read(replay, period, drawn_kva)
    return replay


def snapshot_pandapower(case: Case) -> Replay:
    """The net as it was saved, without the storage that a schedule would set."""
    replay = Replay.blank("pandapower", case.feeder, 1)
    with quiet():
        flow, drawn_kva = (
            _PowerFlow(case.feeder, as_saved=True),
            drawn_power(case, Dispatch.idle(case)),
        )
        if flow.run(drawn_kva):
            flow.read(replay, 0, drawn_kva)
    return replay


class _PowerFlow:
    """The user's net with the study's devices, solved for one period at a time."""

    def __init__(self, feeder: Feeder, as_saved: bool = False) -> None:
        self.feeder = feeder
        self.net = net = load(feeder.origin.model)[0]
        self.layout = lay_out(net, feeder.width, Notes())
        self.targets = [] if as_saved else prepare(net, feeder)
        drop_idle_branches(net)
        if as_saved:
            net.storage.loc[net.storage.max_e_mwh.notna(), "in_service"] = False
        else:  # pandapower would apply a load's voltage dependence to the devices beside it too
            net.load[[column for column in net.load if column.startswith("const_")]] = 0.0
        self.three_phase = feeder.width == 3
        self.infixes = [f"_{phase}" for phase in PHASE_NAMES] if self.three_phase else [""]
        # pandapower's zero-sequence impedance of a Yzn transformer changes with the base.
        if self.three_phase and not any(
            str(group).lower() == "yzn" for group in net.trafo.get("vector_group", ())
        ):
            net.sn_mva = THREE_PHASE_BASE_MVA
        z = abs(feeder.branches.z).max(axis=(1, 2))
        rounding_mva = 1e-14 * BASE_KVA / KILO / z[z > 0].min(initial=1)
        self.tolerance = max(TOLERANCE_MVA, rounding_mva) / net.sn_mva
        self.reported = np.flatnonzero(~feeder.buses.internal)
        self.bus_rows = net.bus.index.get_indexer(feeder.buses.name[self.reported].astype(int))
        self.rated = {table: self._rated(table) for table in ("line", "trafo")}
        self.warm = False

    def _rated(self, table: str) -> tuple[Array, Array, Array]:
        """Each rated element's bus, its row, and its loading per kA at either of its ends."""
        buses, index, per_ka = [], [], []
        for bus, name in enumerate(self.feeder.buses.name):
            node = self.layout.nodes[self.layout.place[name]]
            for link in node.links:
                if link.element.table == table and np.isfinite(link.port.rating).all():
                    limit = link.port.rating * self.feeder.branches.rating[bus] / node.port.rating
                    base = base_ka(self.net, link.element, self.feeder.width)
                    buses.append(bus)
                    index.append(link.element.index)
                    per_ka.append(1 / (base * (limit[::-1] if link.flipped else limit)))
        rows = self.net[table].index.get_indexer(index)
        return np.array(buses, int), rows, np.reshape(per_ka, (-1, 2))

    def solve(self, drawn_kva: Array) -> bool:
        loads = self.feeder.loads
        if not np.isfinite(drawn_kva).all():
            return False
        if not (loads.exponent_p.any() or loads.exponent_q.any()):
            return self.run(drawn_kva)
        voltage, actual = np.ones(len(loads)), drawn_kva.copy()
        nominal = drawn_kva[: len(loads), 0]
        for _ in range(MAX_PASSES):
            p_kw = nominal.real * voltage**loads.exponent_p
            actual[: len(loads), 0] = p_kw + 1j * nominal.imag * voltage**loads.exponent_q
            if not self.run(actual):
                break
            before, voltage = voltage, self.by_bus("vm{}_pu")[loads.bus, 0]
            if abs(voltage - before).max() < VOLTAGE_TOLERANCE:
                return True
        return False

    def run(self, drawn_kva: Array) -> bool:
        net = self.net
        for target in self.targets:
            power = target.values(drawn_kva)[:, 0]
            net[target.table].loc[target.index, target.columns[0]] = power.real
            net[target.table].loc[target.index, target.columns[1]] = power.imag
        options = {"tolerance_mva": self.tolerance, "max_iteration": 100, "numba": False}
        recycle = {"bus_pq": True, "trafo": False, "gen": False} if self.warm else None
        try:
            if self.three_phase:
                pp.runpp_3ph(net, **options)
            else:
                # Phase shifts change nothing in a radial net, and a flat start needs none.
                pp.runpp(net, calculate_voltage_angles=False, recycle=recycle, **options)
            self.warm = bool(np.isfinite(self.by_bus("vm{}_pu")[self.reported]).all())
        except (pp.LoadflowNotConverged, FloatingPointError):
            self.warm = False
        if recycle and not self.warm and not self.three_phase:
            return self.run(drawn_kva)
        return self.warm

    def read(self, replay: Replay, period: int, drawn_kva: Array) -> None:
        replay.v_pu[..., period] = self.by_bus("vm{}_pu")
        replay.import_kva[..., period] = self.import_kva(drawn_kva)
        replay.loss_kw[period], replay.loading[:, period] = self.loss_kw(), self.loading()

    def _results(self, table: str, column: str) -> Array:
        """[elements, K]. The braces in `column` mark where the phase goes."""
        results = self.net[f"res_{table}_3ph" if self.three_phase else f"res_{table}"]
        return np.column_stack([results[column.format(infix)].to_numpy() for infix in self.infixes])

    def by_bus(self, column: str) -> Array:
        values = np.full(self.feeder.buses.phases.shape, np.nan)
        values[self.reported] = self._results("bus", column)[self.bus_rows]
        return values

    def import_kva(self, drawn_kva: Array) -> Array:
        rows = self.net.ext_grid.index.get_indexer([grid.index for grid in self.layout.grids])
        power = self._results("ext_grid", "p{}_mw") + 1j * self._results("ext_grid", "q{}_mvar")
        power = KILO * power[rows]
        return self._metered(power, drawn_kva) if self.three_phase else power

    def _metered(self, reported_kva: Array, drawn_kva: Array) -> Array:
        """runpp_3ph reports only a grid's positive sequence rightly, less its own bus's loads."""
        feeder, joined = self.feeder, self.layout.joined
        voltage = self.by_bus("vm{}_pu") * np.exp(1j * np.radians(self.by_bus("va{}_degree")))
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
            cases = ["_ppc0", "_ppc1", "_ppc2"] if self.three_phase else ["_ppc"]
            for case in cases:
                flows = self.net[case]["branch"][slice(*spans[table]), [PF, PT]].real
                loss_mw += len(cases) * np.nansum(flows)
        return KILO * float(loss_mw)

    def loading(self) -> Array:
        loading = np.zeros(len(self.feeder.buses))
        for table, (buses, rows, per_ka) in self.rated.items():
            for side, end in enumerate(ENDS[table] if len(buses) else ()):
                ka = self._results(table, f"i{{}}_{end.removesuffix('_bus')}_ka")[rows]
                np.fmax.at(loading, buses, ka.max(axis=1) * per_ka[:, side])
        return loading
