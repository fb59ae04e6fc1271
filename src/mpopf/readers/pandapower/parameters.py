"""The per-unit parameters of branches, taken from the matrices that pandapower builds.

Tap changers, tap tables, the T model and line temperatures so mean what they mean in pandapower.
"""

import copy
import math
from contextlib import suppress

import numpy as np
import pandapower as pp
from pandapower.pypower import idx_brch as at

from mpopf.case.errors import InputError
from mpopf.case.feeder import BASE_KVA
from mpopf.case.table import Array
from mpopf.readers.pandapower.checks import ENDS, INJECTIONS, SIDES
from mpopf.readers.pandapower.elements import Element, in_service
from mpopf.readers.pandapower.net import Net
from mpopf.readers.pandapower.two_port import TwoPort

PLACEHOLDER_KA = 100.0  # no conductor carries this; converters write 99999 for "no limit"
BLOCKED_PU = 1e15  # pandapower gives a winding that blocks the zero sequence 1e20 p.u.
VOLTAGE_FACTOR = 1.1  # c of IEC 60909, which pandapower applies to the grid's impedance


def drop_idle_branches(net: Net) -> None:
    """pandapower computes with rows that are out of service too, and fails on their gaps."""
    for table, switch_kind in {"line": "l", "trafo": "t", "trafo3w": "t3", "impedance": ""}.items():
        idle = net[table].index[~net[table].in_service]
        net[table] = net[table].drop(idle)
        net.switch = net.switch[~((net.switch.et == switch_kind) & net.switch.element.isin(idle))]


class Parameters:
    def __init__(self, net: Net, phase_count: int) -> None:
        self._net, self._phase_count = net, phase_count
        self._to_our_base = BASE_KVA / 1000 / net.sn_mva
        for table in ENDS:
            for element in in_service(net, table):
                _refuse_zero_impedance(element)
        self._built = _built(net, phase_count)
        self._cases = ["_ppc"] if phase_count == 1 else ["_ppc0", "_ppc1", "_ppc2"]

    def two_port(self, element: Element, leg: int = 0) -> TwoPort:
        """From the element's first end to its second. A trafo3w has three legs at a star point."""
        place = branch_row(self._built, element, leg)
        row = np.stack([self._built[case]["branch"][place].real for case in self._cases], axis=1)
        if row[[at.BR_R_ASYM, at.BR_X_ASYM]].any():
            raise InputError(f"{element}: an impedance that differs by direction is not supported")
        ratio = np.exp(-1j * np.radians(row[at.SHIFT])) / np.where(row[at.TAP], row[at.TAP], 1)
        z = row[at.BR_R] + 1j * row[at.BR_X]
        y_half = (row[at.BR_G] + 1j * row[at.BR_B]) / 2
        y_parent = y_half * abs(ratio) ** 2
        y_child = y_half + (row[at.BR_G_ASYM] + 1j * row[at.BR_B_ASYM]) / 2
        if self._phase_count == 3 and abs(z[0]) > BLOCKED_PU:
            ratio[0], z[0], y_child[0] = 0, 1 / y_child[0], 0
        if self._phase_count == 3 and abs(ratio[0].imag) > 1e-9:
            raise InputError(f"{element}: a YNyn transformer must shift by 0 or 180 degrees")
        if not (np.isfinite([ratio, z, y_parent, y_child]).all() and z.all()):
            raise InputError(f"{element}: its data give no finite impedance above zero")
        scale = self._to_our_base
        rating = (
            self._star_rating(element, leg) if element.table == "trafo3w" else self._rating(element)
        )
        return TwoPort(ratio, z * scale, y_parent / scale, y_child / scale, rating)

    def _rating(self, element: Element) -> Array:
        share = max(element.number("max_loading_percent", 0), 0) / 100
        scale = element.number("df", 1) * element.number("parallel", 1)
        if element.table == "line" and 0 < element.number("max_i_ka", 0) < PLACEHOLDER_KA:
            ka = np.full((2, 1), element.number("max_i_ka")) * [share or 1, np.inf]
        elif element.table == "trafo":
            kv = np.array([[element.number("vn_hv_kv")], [element.number("vn_lv_kv")]])
            ka = element.number("sn_mva") / (math.sqrt(3) * kv) * [share or np.inf, 1]
        else:
            return np.full((2, 2), np.inf)
        if scale <= 0:
            raise InputError(f"{element}: df must be above 0")
        return scale * ka / base_ka(self._net, element, self._phase_count)[:, None]

    def _star_rating(self, trafo: Element, leg: int) -> Array:
        """At the leg's terminal, which is the first end only on the high-voltage side."""
        side, share = SIDES[leg], max(trafo.number("max_loading_percent", 0), 0) / 100
        turns = self._net.bus.vn_kv.at[trafo.bus(f"{side}_bus")] / trafo.number(f"vn_{side}_kv")
        rating = np.full((2, 2), np.inf)
        rating[min(leg, 1)] = [share or np.inf, 1]
        return rating * turns * trafo.number(f"sn_{side}_mva") * 1000 / BASE_KVA


def branch_row(net: Net, element: Element, leg: int = 0) -> int:
    """Its place among the branches of a net on which a power flow has begun."""
    index = net[element.table].index
    if element.table == "switch":
        index = index[net._impedance_bb_switches]
    first = net._pd2ppc_lookups["branch"][element.table][0]
    return first + leg * len(index) + index.get_loc(element.index)


def base_ka(net: Net, element: Element, phase_count: int) -> Array:
    """The current of 1 p.u. at each end."""
    kv = np.array([net.bus.vn_kv.at[element.bus(end)] for end in ENDS[element.table]])
    return phase_count * BASE_KVA / 1000 / (math.sqrt(3) * kv)


def grid_impedance(grid: Element) -> Array:
    """In `runpp_3ph` a grid holds its positive sequence, and has an impedance in the other two."""
    r_per_x = grid.number("rx_max")
    magnitude = VOLTAGE_FACTOR * 3 * BASE_KVA / 1000 / grid.number("s_sc_max_mva")
    x = magnitude / math.hypot(r_per_x, 1)
    x_zero = grid.number("x0x_max") * x
    return np.array([x_zero * (grid.number("r0x0_max") + 1j), 0, x * (r_per_x + 1j)])


def _refuse_zero_impedance(element: Element) -> None:
    columns = {
        "line": ("r_ohm_per_km", "x_ohm_per_km"),
        "trafo": ("vk_percent",),
        "impedance": ("rft_pu", "xft_pu"),
    }[element.table]
    if not any([element.number(column) for column in columns]):
        raise InputError(
            f"{element} has no impedance, which pandapower cannot solve; use a bus-bus switch"
        )


def _built(net: Net, phase_count: int) -> Net:
    """A copy on which a power flow has begun. Only its matrices matter, not its outcome."""
    built = copy.deepcopy(net)
    drop_idle_branches(built)
    for table in INJECTIONS:
        built[table] = built[table].iloc[:0]
    run = pp.runpp if phase_count == 1 else pp.runpp_3ph
    try:
        with suppress(pp.LoadflowNotConverged):
            run(built, init="flat", max_iteration=1, numba=False)
    except Exception as error:  # pandapower raises many kinds on data that it cannot use
        raise InputError(f"pandapower cannot build the net's matrices: {error}") from error
    return built
