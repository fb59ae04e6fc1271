"""Replay a dispatch in pandapower, on the user's own net."""

import numpy as np
import pandapower as pp

from mpopf.case.case import Case, Dispatch
from mpopf.case.feeder import BASE_KVA, Feeder
from mpopf.case.table import Array
from mpopf.readers.notes import Notes
from mpopf.readers.pandapower.injections import KILO
from mpopf.readers.pandapower.layout import lay_out
from mpopf.readers.pandapower.net import load, quiet
from mpopf.readers.pandapower.parameters import drop_idle_branches
from mpopf.results.pandapower.meters import Meters
from mpopf.results.pandapower.set_points import drawn_power, prepare
from mpopf.results.replay import Replay

TOLERANCE_MVA = 1e-10
VOLTAGE_TOLERANCE = 1e-10  # between two passes over voltage-dependent loads
MAX_PASSES = 100
# runpp_3ph stops at a fixed per-unit mismatch, so a small base makes it precise.
THREE_PHASE_BASE_MVA = 0.01


def replay(case: Case, dispatch: Dispatch) -> Replay:
    feeder, periods = case.feeder, case.profiles.periods
    found = Replay.blank("pandapower", feeder, periods)
    with quiet():
        flow = _PowerFlow(feeder)
        for period in range(periods):
            drawn_kva = drawn_power(case, dispatch, slice(period, period + 1))
            if flow.solve(drawn_kva):
                flow.meters.read(found, period, drawn_kva)
    return found


def snapshot(case: Case) -> Replay:
    found = Replay.blank("pandapower", case.feeder, 1)
    drawn_kva = drawn_power(case, Dispatch.idle(case))
    with quiet():
        flow = _PowerFlow(case.feeder, as_saved=True)
        if flow.run(drawn_kva):
            flow.meters.read(found, 0, drawn_kva)
    return found


class _PowerFlow:
    """The user's net with the study's devices, solved for one period at a time."""

    def __init__(self, feeder: Feeder, as_saved: bool = False) -> None:
        self.feeder = feeder
        self.net = net = load(feeder.origin.model)[0]
        layout = lay_out(net, feeder.width, Notes())
        self.targets = [] if as_saved else prepare(net, feeder)
        drop_idle_branches(net)
        if as_saved:
            net.storage.loc[net.storage.max_e_mwh.notna(), "in_service"] = False
        else:  # pandapower would apply a load's voltage dependence to the devices beside it too
            net.load[[column for column in net.load if column.startswith("const_")]] = 0.0
        self.three_phase = feeder.width == 3
        # pandapower's zero-sequence impedance of a Yzn transformer changes with the base.
        if self.three_phase and not any(
            str(group).lower() == "yzn" for group in net.trafo.get("vector_group", ())
        ):
            net.sn_mva = THREE_PHASE_BASE_MVA
        z = abs(feeder.branches.z).max(axis=(1, 2))
        rounding_mva = 1e-14 * BASE_KVA / KILO / z[z > 0].min(initial=1)
        self.tolerance = max(TOLERANCE_MVA, rounding_mva) / net.sn_mva
        self.meters = Meters(net, feeder, layout)
        self.warm = False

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
            before, voltage = voltage, self.meters.by_bus("vm{}_pu")[loads.bus, 0]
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
            self.warm = bool(np.isfinite(self.meters.by_bus("vm{}_pu")[self.meters.reported]).all())
        except (pp.LoadflowNotConverged, FloatingPointError):
            self.warm = False
        if recycle and not self.warm and not self.three_phase:
            return self.run(drawn_kva)
        return self.warm
