"""Replay a dispatch in pandapower, on the user's own net."""

from pathlib import Path

import numpy as np
import pandapower as pp
import scipy.sparse as sp

from mpopf.case.case import Case, Dispatch
from mpopf.case.feeder import BASE_KVA, Feeder
from mpopf.case.table import Array
from mpopf.models.variants import periods_alike
from mpopf.readers.notes import Notes
from mpopf.readers.pandapower.injections import KILO
from mpopf.readers.pandapower.layout import lay_out
from mpopf.readers.pandapower.net import content_of, load, quiet
from mpopf.readers.pandapower.parameters import drop_idle_branches
from mpopf.readers.pandapower.series import read_series
from mpopf.readers.text import read_bytes
from mpopf.results.pandapower.admittance import Admittance
from mpopf.results.pandapower.meters import ThreePhaseMeters
from mpopf.results.pandapower.set_points import drawn_power, grids_of, prepare, tap_of
from mpopf.results.replay import OwnRun, Replay

TOLERANCE_MVA = 1e-10
VOLTAGE_TOLERANCE = 1e-10  # between two passes over voltage-dependent loads
AGREEMENT = 1e-7  # p.u., between `runpp` and the solve of all periods at once
MAX_PASSES, MOST_BUS_PERIODS = 100, 1_000_000  # the second at a time
MOST_KEPT_TAPS = 100  # sets of positions whose factorised matrix is kept
# runpp_3ph stops at a fixed per-unit mismatch, so a small base makes it precise.
THREE_PHASE_BASE_MVA = 0.01


def replay(case: Case, dispatch: Dispatch, near: Array = None) -> Replay:
    found = Replay.blank("pandapower", case.feeder, case.profiles.periods)
    with quiet():
        flow, positions = PowerFlow(case), case.positions
        for periods in (
            [np.arange(case.profiles.periods)] if positions is None else periods_alike(positions)
        ):
            if positions is not None:
                flow.move_taps(positions[:, periods[0]])
            if case.feeder.phase_count == 1:
                periods = flow.read_all_at_once(found, dispatch, periods)
            for period in periods.tolist():
                flow.read_one(found, period, drawn_power(case, dispatch, slice(period, period + 1)))
    _meter_added_sources(found, case.feeder)
    return found


def _meter_added_sources(found: Replay, feeder: Feeder) -> None:
    """Their own impedance is a branch to pandapower, and lies before the meter to us."""
    for row in np.flatnonzero(feeder.sources.added):
        current = abs(found.import_kva[row, 0] / BASE_KVA / feeder.sources.voltage[row, 0])
        lost_kva = BASE_KVA * feeder.branches.z[feeder.meters[row], 0, 0] * current**2
        found.import_kva[row, 0] -= lost_kva
        found.loss_kw[:] -= lost_kva.real


def snapshot(case: Case) -> Replay:
    found = Replay.blank("pandapower", case.feeder, 1)
    with quiet():
        PowerFlow(case, as_saved=True).read_one(found, 0, drawn_power(case, Dispatch.idle(case)))
    return found


def own_run(case: Case) -> OwnRun | None:
    """The file's series go straight into the net's tables. A net from memory has left none."""
    (file,) = case.feeder.origin.hashes
    if not Path(file).is_file() or case.feeder.phase_count > 1:
        return None
    found = OwnRun.blank("pandapower", case.feeder, case.profiles.periods)
    with quiet():
        flow = PowerFlow(case, as_saved=True)
        net = flow.net
        series = read_series(content_of(read_bytes(Path(file)), file), net, Notes())
        saved = {place: net[place[0]].at[place[1:]] for place in series}
        for period in range(case.profiles.periods):
            for place, curve in series.items():
                value = curve.values[period % len(curve.values)]
                net[place[0]].at[place[1:]] = value * (saved[place] if curve.relative else 1)
            if flow.read_one(found.flow, period, np.zeros((0, 1))):
                plants = net.sgen.p_mw.index.isin(flow.plants)
                given = KILO * (net.res_sgen.p_mw + 1j * net.res_sgen.q_mvar).to_numpy()
                taken = sum(
                    KILO * (net[f"res_{table}"].p_mw + 1j * net[f"res_{table}"].q_mvar).sum()
                    for table in ("load", "motor", "storage", "ward")
                )
                found.pv_kva[period] = given[plants].sum()
                found.load_kva[period] = taken - given[~plants].sum()
    return found


class PowerFlow:
    """The user's net with the study's devices."""

    def __init__(self, case: Case, as_saved: bool = False) -> None:
        self._case, self._feeder, feeder = case, case.feeder, case.feeder
        self.net = net = load(feeder.origin.model)
        self.plants = net.sgen.index[net.sgen.p_mw >= 0]  # the others are loads to us
        self._layout = lay_out(net, feeder.phase_count, Notes())
        self._targets = [] if as_saved else prepare(net, feeder)
        self._grids = grids_of(net, feeder)
        drop_idle_branches(net)
        if as_saved:
            net.storage.loc[net.storage.max_e_mwh.notna(), "in_service"] = False
        else:  # pandapower would apply a load's voltage dependence to the devices beside it too
            net.load[[column for column in net.load if column.startswith("const_")]] = 0.0
        self._by_taps: dict[tuple[float, ...], tuple[Admittance, sp.csr_array]] = {}
        self._three_phase = feeder.phase_count == 3
        # pandapower's zero-sequence impedance of a Yzn transformer changes with the base.
        if self._three_phase and not any(
            str(group).lower() == "yzn" for group in net.trafo.get("vector_group", ())
        ):
            net.sn_mva = THREE_PHASE_BASE_MVA
        z = abs(feeder.branches.z).max(axis=(1, 2))
        rounding_mva = 1e-14 * BASE_KVA / KILO / z[z > 0].min(initial=1)
        self._tolerance = max(TOLERANCE_MVA, rounding_mva) / net.sn_mva
        loads = feeder.loads
        self._dependent = not as_saved and (loads.exponent_p.any() or loads.exponent_q.any())
        if self._three_phase:
            self._meters = ThreePhaseMeters(net, case, self._layout)
        else:
            self._build_admittance()
            self._load_buses = self._admittance.of_bus[feeder.buses.name[loads.bus].astype(int)]

    def _build_admittance(self) -> None:
        self._run()  # builds the matrices, whether or not it converges
        self._admittance = Admittance(self.net, self._case, self._layout, self._grids)

    def write_voltages(self, drawn_kva: Array, taps: tuple[float, ...]) -> bool:
        """All that a tap controller reads of a power flow. Returns whether that converged.

        `taps` are the net's present ones. Only new ones need `runpp`, which takes far longer.
        """
        if taps not in self._by_taps:
            self._build_admittance()
            if len(self._by_taps) >= MOST_KEPT_TAPS:
                self._by_taps.clear()
            self._by_taps[taps] = self._admittance, self._to_buses()
        admittance, to_buses = self._by_taps[taps]
        voltage = admittance.solve(lambda near: to_buses @ self._at_voltage(drawn_kva, near), 1)
        if np.isnan(voltage).any():  # Newton's method may still find one
            return self.solve_one(drawn_kva) is not None
        net = self.net
        magnitude = abs(voltage[admittance.of_bus[net.bus.index], 0])
        net.res_bus = net.res_bus.reindex(net.bus.index)
        net.res_bus["vm_pu"], net.converged = np.where(magnitude > 0, magnitude, np.nan), True
        return True

    def move_taps(self, positions: Array) -> None:
        for (table, index), position in zip(
            map(tap_of, self._feeder.controls.name), positions, strict=True
        ):
            self.net[table]["tap_pos"] = self.net[table].tap_pos.astype(float)
            self.net[table].at[index, "tap_pos"] = position
        self._build_admittance()

    def read_all_at_once(self, found: Replay, dispatch: Dispatch, periods: Array) -> Array:
        """Returns the periods that are left to `runpp`, which has confirmed the worst few."""
        case = self._case
        most, to_buses = max(1, MOST_BUS_PERIODS // len(self._admittance.rest)), self._to_buses()
        for first in range(0, len(periods), most):
            part = slice(first, first + most)
            nominal = drawn_power(case, dispatch, periods[part])

            def drawn_mva(voltage: Array, nominal: Array = nominal) -> Array:
                return to_buses @ self._at_voltage(nominal, voltage)

            voltage = self._admittance.solve(drawn_mva, nominal.shape[1])
            self._admittance.read(found, periods[part], voltage, drawn_mva(voltage))
        failed = np.isnan(found.loss_kw[periods])
        for period in _worst_periods(found, periods) if not failed.all() else ():
            before = found.v_pu[..., period].copy()
            drawn_kva = drawn_power(case, dispatch, slice(period, period + 1))
            solved = self.read_one(found, period, drawn_kva)
            if not solved or (abs(found.v_pu[..., period] - before) > AGREEMENT).any():
                for values in (
                    found.v_pu,
                    found.v_limited,
                    found.import_kva,
                    found.loss_kw,
                    found.loading,
                ):
                    values[..., periods] = np.nan
                return periods
        return periods[failed]

    def _to_buses(self) -> sp.csr_array:
        """From `drawn_power` to the MVA that pandapower's buses draw."""
        feeder, of_bus = self._feeder, self._admittance.of_bus
        shape = (
            len(self._admittance.rest),
            sum(map(len, (feeder.loads, feeder.pv, feeder.batteries))),
        )
        total = sp.csr_array(shape)
        for target in self._targets:
            buses = of_bus[self.net[target.table].bus[target.index].to_numpy(int)][target.element]
            sign = -1 if target.table.endswith("sgen") else 1
            total += sp.csr_array((sign * target.weight, (buses, target.row)), shape)
        return total

    def _at_voltage(self, nominal_kva: Array, voltage: Array) -> Array:
        if not self._dependent:
            return nominal_kva
        loads, actual = self._feeder.loads, nominal_kva.copy()
        own, magnitude = actual[: len(loads)], abs(voltage[self._load_buses])
        own.real *= magnitude ** loads.exponent_p[:, None]
        own.imag *= magnitude ** loads.exponent_q[:, None]
        return actual

    def read_one(self, found: Replay, period: int, drawn_kva: Array) -> bool:
        """By pandapower's own power flow. Returns whether that converged."""
        if not np.isfinite(drawn_kva).all():
            return False
        if self._three_phase:
            if solved := self._run(drawn_kva):
                self._meters.read(found, period, drawn_kva)
            return solved
        if (voltage := self.solve_one(drawn_kva)) is None:
            return False
        self._admittance.read(found, np.array([period]), voltage, 0 * voltage)
        grids = self.net.res_ext_grid.loc[self._grids]
        found.import_kva[:, 0, period] = KILO * (grids.p_mw + 1j * grids.q_mvar)
        return True

    def solve_one(self, drawn_kva: Array) -> Array | None:
        """The voltages of a balanced net, if `runpp` converges."""
        voltage = np.ones_like(self._admittance.rest)
        for _ in range(MAX_PASSES):
            if not self._run(self._at_voltage(drawn_kva, voltage)):
                return None
            before, voltage = voltage, self._admittance.last_solved()[:, None]
            if not self._dependent or abs(voltage - before).max() < VOLTAGE_TOLERANCE:
                return voltage
        return None

    def _run(self, drawn_kva: Array | None = None) -> bool:
        net = self.net
        for target in self._targets if drawn_kva is not None else ():
            power = target.values(drawn_kva)[:, 0]
            net[target.table].loc[target.index, target.columns[0]] = power.real
            net[target.table].loc[target.index, target.columns[1]] = power.imag
        options = {"tolerance_mva": self._tolerance, "max_iteration": 100, "numba": False}
        try:
            if self._three_phase:
                pp.runpp_3ph(net, **options)
                return self._meters.solved
            # Phase shifts change nothing in a radial net, and a flat start needs none.
            pp.runpp(net, calculate_voltage_angles=self._feeder.meshed, **options)
        except (pp.LoadflowNotConverged, FloatingPointError):
            return False
        return True


def _worst_periods(found: Replay, periods: Array) -> list[int]:
    """Those of the lowest and the highest voltage, the highest loading and the highest losses."""
    v_pu = found.v_pu[..., periods]
    figures = -v_pu, v_pu, found.loading[:, periods], found.loss_kw[periods]
    worst = [np.fmax.reduce(one.reshape(-1, len(periods))) for one in figures]
    return sorted({int(periods[np.nanargmax(one)]) for one in worst})
