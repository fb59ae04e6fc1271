"""Replay a dispatch in pandapower, on the user's own net."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
import scipy.sparse as sp

from mpopf.case.case import Case, Dispatch
from mpopf.case.feeder import BASE_KVA, Feeder
from mpopf.case.table import Array
from mpopf.models.variants import periods_alike
from mpopf.readers.pandapower.controllers import position_of, set_position
from mpopf.readers.pandapower.injections import KILO
from mpopf.readers.pandapower.kept import kept_net
from mpopf.readers.pandapower.net import copy_of, quiet
from mpopf.readers.pandapower.parameters import drop_idle_branches, with_matrices
from mpopf.results.pandapower.admittance import Admittance, last_solved
from mpopf.results.pandapower.curves import with_controllers
from mpopf.results.pandapower.meters import ThreePhaseMeters
from mpopf.results.pandapower.set_points import SetPoints, grids_of, prepare, write
from mpopf.results.replay import Replay

TOLERANCE_MVA = 1e-10
VOLTAGE_TOLERANCE = 1e-10  # between two passes over voltage-dependent loads
AGREEMENT = 1e-7  # p.u., between `runpp` and the solve of all periods at once
MAX_PASSES, MOST_BUS_PERIODS = 100, 1_000_000  # the second at a time
MOST_KEPT_TAPS = 100  # sets of positions whose factorised matrix is kept
# runpp_3ph stops at a fixed per-unit mismatch, so a small base makes it precise.
THREE_PHASE_BASE_MVA = 0.01


def replay(case: Case, dispatch: Dispatch, near: Array | None = None) -> Replay:
    return with_controllers(partial(_replay, case), case, dispatch)


def _replay(case: Case, dispatch: Dispatch) -> Replay:
    found = Replay.blank("pandapower", case.feeder, case.profiles.periods)
    with quiet():
        flow, every = PowerFlow(case), np.arange(case.profiles.periods)
        at_once = case.feeder.phase_count == 1 and flow.read_all_at_once(found, dispatch)
        for periods in flow.groups(np.flatnonzero(np.isnan(found.loss_kw)) if at_once else every):
            for period in periods.tolist():
                flow.read_one(found, period, SetPoints.of(case, dispatch, [period]))
    _meter_added_sources(found, case.feeder)
    return found


def _meter_added_sources(found: Replay, feeder: Feeder) -> None:
    """Their own impedance is a branch to pandapower, and lies before the meter to us."""
    for row in np.flatnonzero(feeder.sources.added):
        current = abs(found.import_kva[row, 0] / BASE_KVA / feeder.sources.voltage[row, 0])
        lost_kva = BASE_KVA * feeder.branches.z[feeder.meters[row], 0, 0] * current**2
        found.import_kva[row, 0] -= lost_kva
        found.loss_kw[:] -= lost_kva.real


class PowerFlow:
    """The user's net with the study's devices. If `as_saved`, set points change nothing in it."""

    def __init__(self, case: Case, as_saved: bool = False) -> None:
        self._case, self._feeder, feeder = case, case.feeder, case.feeder
        kept = kept_net(feeder)
        self.net = net = copy_of(kept.net)
        self._layout, self._as_saved = kept.layout, as_saved
        self._targets = [] if as_saved else prepare(net, kept, feeder)
        self._grids = grids_of(net, feeder)
        drop_idle_branches(net)
        if as_saved:
            net.storage.loc[net.storage.max_e_mwh.notna(), "in_service"] = False
        else:  # pandapower would apply a load's voltage dependence to the devices beside it too
            net.user_pf_options["voltage_depend_loads"] = False
        self._taps: tuple[float, ...] | None = None  # as last moved
        self._by_taps: dict[tuple[float, ...], Admittance] = {}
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
            built = with_matrices(net, 1) if feeder.sources.added.any() else self._layout.built
            self._admittance = Admittance(built, case, self._layout, self._grids)
            self._by_taps[tuple(feeder.controls.held)] = self._admittance
            self._load_buses = self._admittance.of_bus[feeder.buses.name[loads.bus].astype(int)]
            self._to_buses = self._bus_matrix()

    def write_voltages(self, set_points: SetPoints) -> bool:
        """All that most controllers read of a power flow. Returns whether that converged."""
        voltage = self._solve(set_points)
        if np.isnan(voltage).any():  # Newton's method may still find one
            return self.solve_one(set_points) is not None
        net = self.net
        magnitude = abs(voltage[self._admittance.of_bus[net.bus.index], 0])
        net["res_bus"] = pd.DataFrame(
            {"vm_pu": np.where(magnitude > 0, magnitude, np.nan)}, net.bus.index
        )
        net.converged = True
        return True

    def move_taps(self, positions: Array) -> None:
        if (taps := tuple(positions)) == self._taps:
            return
        for name, position in zip(self._feeder.controls.name, taps, strict=True):
            set_position(self.net, position_of(name), position)
        self._taps = taps
        if self._three_phase:
            return
        if taps not in self._by_taps:
            if len(self._by_taps) >= MOST_KEPT_TAPS:
                self._by_taps.clear()
            built = with_matrices(self.net, 1)
            self._by_taps[taps] = Admittance(built, self._case, self._layout, self._grids)
        self._admittance = self._by_taps[taps]

    def groups(self, periods: Array) -> Iterator[Array]:
        """Those that have the same positions, with the net at these."""
        if (positions := self._case.positions) is None:
            yield periods
        elif len(periods):
            for alike in periods_alike(positions[:, periods]):
                self.move_taps(positions[:, periods[alike[0]]])
                yield periods[alike]

    def read_all_at_once(self, found: Replay, dispatch: Dispatch) -> bool:
        """On pandapower's matrices. Returns false, with `found` blank, if `runpp` disagrees."""
        most = max(1, MOST_BUS_PERIODS // self._admittance.size)
        for periods in self.groups(np.arange(self._case.profiles.periods)):
            for part in np.array_split(periods, -(-len(periods) // most)):
                nominal = SetPoints.of(self._case, dispatch, part)
                voltage = self._solve(nominal)
                drawn_mva = self._to_buses @ self._at_voltage(nominal, voltage).drawn_kva
                self._admittance.read(found, part, voltage, drawn_mva)
        if np.isnan(found.loss_kw).all():
            return True
        for worst in self.groups(np.nanargmax(found.loss_kw, keepdims=True)):
            if self._disagrees(SetPoints.of(self._case, dispatch, worst)):
                for values in vars(found).values():
                    if isinstance(values, np.ndarray):
                        values[...] = np.nan
                return False
        return True

    def _disagrees(self, nominal: SetPoints) -> bool:
        """`runpp` has two tries: from its own start it may diverge, or find a second solution."""
        voltage, errors = self._solve(nominal), []
        for start in (None, voltage):
            if self._run(self._at_voltage(nominal, voltage), start):
                errors.append(abs(abs(last_solved(self.net)) - abs(voltage)).max())
                if errors[-1] <= AGREEMENT:
                    return False
        return bool(errors)

    def _solve(self, nominal: SetPoints) -> Array:
        def drawn_mva(voltage: Array) -> Array:
            return self._to_buses @ self._at_voltage(nominal, voltage).drawn_kva

        return self._admittance.solve(drawn_mva, nominal.source_pu)

    def _bus_matrix(self) -> sp.csr_array:
        """From `drawn_kva` to the MVA that pandapower's buses draw."""
        feeder, of_bus = self._feeder, self._admittance.of_bus
        shape = (
            self._admittance.size,
            sum(map(len, (feeder.loads, feeder.pv, feeder.batteries))),
        )
        total = sp.csr_array(shape)
        for target in self._targets:
            table = self.net[target.table]
            buses = of_bus[table.bus.to_numpy(int)[table.index.get_indexer(target.index)]]
            sign = -1 if target.table.endswith("sgen") else 1
            total += sp.csr_array(
                (sign * target.weight, (buses[target.element], target.row)), shape
            )
        return total

    def _at_voltage(self, nominal: SetPoints, voltage: Array) -> SetPoints:
        if not self._dependent:
            return nominal
        loads, actual = self._feeder.loads, nominal.drawn_kva.copy()
        own, magnitude = actual[: len(loads)], abs(voltage[self._load_buses])
        own.real *= magnitude ** loads.exponent_p[:, None]
        own.imag *= magnitude ** loads.exponent_q[:, None]
        return SetPoints(actual, nominal.source_pu)

    def read_one(self, found: Replay, period: int, set_points: SetPoints) -> bool:
        """By pandapower's own power flow. Returns whether that converged."""
        if not np.isfinite(set_points.drawn_kva).all():
            return False
        if self._three_phase:
            if solved := self._run(set_points):
                self._meters.read(found, period, set_points.drawn_kva)
            return solved
        if (voltage := self.solve_one(set_points)) is None:
            return False
        own = Admittance(self.net, self._case, self._layout, self._grids)  # with that run's angles
        own.read(found, np.array([period]), voltage, 0 * voltage)
        grids = self.net.res_ext_grid.loc[self._grids]
        found.import_kva[:, 0, period] = KILO * (grids.p_mw + 1j * grids.q_mvar)
        return True

    def solve_one(self, nominal: SetPoints) -> Array | None:
        """The voltages of a balanced net, if `runpp` converges."""
        rest = self._admittance.rest(nominal.source_pu)
        voltage = np.ones_like(rest)
        for _ in range(MAX_PASSES):
            actual = self._at_voltage(nominal, voltage)
            if not (self._run(actual) or self._run(actual, rest)):
                return None
            before, voltage = voltage, last_solved(self.net)
            if not self._dependent or abs(voltage - before).max() < VOLTAGE_TOLERANCE:
                return voltage
        return None

    def _run(self, set_points: SetPoints, start: Array | None = None) -> bool:
        net = self.net
        for target in self._targets:
            power = target.values(set_points.drawn_kva)[:, 0]
            for column, values in zip(target.columns, (power.real, power.imag), strict=True):
                write(net, target.table, target.index, column, values)
        if not self._as_saved:
            write(net, "ext_grid", self._grids, "vm_pu", set_points.source_pu[:, 0])
        options: dict[str, Any] = {"tolerance_mva": self._tolerance, "numba": False}
        try:
            if self._three_phase:
                pp.runpp_3ph(net, max_iteration=100, **options)
                return self._meters.solved
            # Behind a stiff tap that is off neutral, a flat start may end at a second solution.
            first = self._admittance.rest(set_points.source_pu) if start is None else start
            first = first[self._admittance.of_bus[net.bus.index], 0]
            # Lists, since pandapower fails on arrays in a net with a trafo3w.
            options["init_vm_pu"] = np.where(first != 0, abs(first), 1).tolist()
            if start is None:  # a radial net's phase shifts change nothing, and spoil its start
                options["calculate_voltage_angles"] = self._feeder.meshed
            else:
                options["init_va_degree"] = np.angle(first, True).tolist()
            pp.runpp(net, max_iteration=100, **options)
        except (pp.LoadflowNotConverged, FloatingPointError):
            return False
        return True
