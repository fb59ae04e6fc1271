"""The per-unit parameters of branches, taken from the matrices that pandapower builds.

Tap changers, tap tables, the T model and line temperatures so mean what they mean in pandapower.
"""

import math
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch as at

from mpopf.case.errors import InputError
from mpopf.case.feeder import BASE_KVA
from mpopf.case.table import Array
from mpopf.readers.pandapower.checks import ENDS, INJECTIONS, SIDES
from mpopf.readers.pandapower.elements import Element, in_service, nominal_kv
from mpopf.readers.pandapower.net import Net, blank, copy_of
from mpopf.readers.pandapower.two_port import TwoPort

PLACEHOLDER_KA = 100.0  # no conductor carries this; converters write 99999 for "no limit"
BLOCKED_PU = 1e15  # pandapower gives a winding that blocks the zero sequence 1e20 p.u.
VOLTAGE_FACTOR = 1.1  # c of IEC 60909, which pandapower applies to the grid's impedance


def drop_idle_branches(net: Net) -> None:
    """pandapower computes with rows that are out of service too, and fails on their gaps."""
    for table, switch_kind in {"line": "l", "trafo": "t", "trafo3w": "t3", "impedance": ""}.items():
        if len(net[table]) and not (live := net[table].in_service.to_numpy(bool)).all():
            idle, switch = net[table].index[~live], net.switch
            net[table] = net[table][live].copy()
            if len(switch):
                net.switch = switch[~((switch.et == switch_kind) & switch.element.isin(idle))]


class Parameters:
    def __init__(self, net: Net, phase_count: int) -> None:
        self._kv, self._phase_count = nominal_kv(net), phase_count
        for table in ENDS:
            for element in in_service(net, table):
                _refuse_zero_impedance(element)
        self.built = with_matrices(net, phase_count)
        cases = ["_ppc"] if phase_count == 1 else ["_ppc0", "_ppc1", "_ppc2"]
        # [columns, branches, sequences]
        row = np.stack([self.built[case]["branch"].real.T for case in cases], axis=2)
        self._directed: Array = np.any(row[[at.BR_R_ASYM, at.BR_X_ASYM]], axis=(0, 2))
        ratio = np.exp(-1j * np.radians(row[at.SHIFT])) / np.where(row[at.TAP], row[at.TAP], 1)
        z = row[at.BR_R] + 1j * row[at.BR_X]
        y_half = (row[at.BR_G] + 1j * row[at.BR_B]) / 2
        y_parent = y_half * abs(ratio) ** 2
        y_child = y_half + (row[at.BR_G_ASYM] + 1j * row[at.BR_B_ASYM]) / 2
        blocked = (abs(z[:, 0]) > BLOCKED_PU) & (phase_count == 3), 0
        ratio[blocked], z[blocked], y_child[blocked] = 0, 1 / y_child[blocked], 0
        scale = BASE_KVA / 1000 / net.sn_mva
        self._ports = np.stack([ratio, z * scale, y_parent / scale, y_child / scale], axis=1)
        self._usable = np.isfinite(self._ports).all(axis=(1, 2)) & z.all(axis=1)

    def two_port(self, element: Element, leg: int = 0) -> TwoPort:
        """From the element's first end to its second. A trafo3w has three legs at a star point."""
        place = branch_row(self.built, element, leg)
        ratio, z, y_parent, y_child = self._ports[place]
        if self._directed[place]:
            raise InputError(f"{element}: an impedance that differs by direction is not supported")
        if self._phase_count == 3 and abs(ratio[0].imag) > 1e-9:
            raise InputError(f"{element}: a YNyn transformer must shift by 0 or 180 degrees")
        if not self._usable[place]:
            raise InputError(f"{element}: its data give no finite impedance above zero")
        rating = (
            self._star_rating(element, leg) if element.table == "trafo3w" else self._rating(element)
        )
        return TwoPort(ratio, z, y_parent, y_child, rating)

    def _rating(self, element: Element) -> Array:
        share = max(element.number("max_loading_percent", 0), 0) / 100
        scale = element.number("df", 1) * element.number("parallel", 1)
        if element.table == "line" and 0 < element.number("max_i_ka", 0) < PLACEHOLDER_KA:
            ka, shares = [element.number("max_i_ka")] * 2, (share or 1, math.inf)
        elif element.table == "trafo":
            sn_mva, shares = element.number("sn_mva"), (share or math.inf, 1)
            ka = [sn_mva / math.sqrt(3) / element.number(kv) for kv in ("vn_hv_kv", "vn_lv_kv")]
        else:
            return np.full((2, 2), np.inf)
        if scale <= 0:
            raise InputError(f"{element}: df must be above 0")
        ends = zip(ka, base_ka(self._kv, element, self._phase_count), strict=True)
        return np.array([[scale * one / base * part for part in shares] for one, base in ends])

    def _star_rating(self, trafo: Element, leg: int) -> Array:
        """At the leg's terminal, which is the first end only on the high-voltage side."""
        side, share = SIDES[leg], max(trafo.number("max_loading_percent", 0), 0) / 100
        turns = self._kv[trafo.bus(f"{side}_bus")] / trafo.number(f"vn_{side}_kv")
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


def base_ka(bus_kv: dict[int, float], element: Element, phase_count: int) -> list[float]:
    """The current of 1 p.u. at each end."""
    mva = phase_count * BASE_KVA / 1000
    return [mva / (math.sqrt(3) * bus_kv[element.bus(end)]) for end in ENDS[element.table]]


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


def with_matrices(net: Net, phase_count: int) -> Net:
    """A copy without loads, which holds the matrices that a power flow would start from."""
    built = copy_of(net, ("shunt", "ext_grid") if phase_count == 1 else None)
    drop_idle_branches(built)
    built.update({table: blank()[table].copy() for table in INJECTIONS if table != "ward"})
    try:
        if phase_count == 1:
            built["_options"] = _default_options() | net.user_pf_options
            built["_ppc"] = _pd2ppc(built)[0]
        else:
            with suppress(pp.LoadflowNotConverged):
                pp.runpp_3ph(built, init="flat", max_iteration=1, numba=False)
    except Exception as error:  # pandapower raises many kinds on data that it cannot use
        raise InputError(f"pandapower cannot build the net's matrices: {error}") from error
    return built


@cache
def _default_options() -> dict[str, Any]:
    """As `runpp` sets them, which takes several times longer than building the matrices."""
    net = copy_of(blank())
    pp.create_ext_grid(net, pp.create_bus(net, 1.0))
    pp.runpp(net, init="flat", numba=False)
    return net._options
