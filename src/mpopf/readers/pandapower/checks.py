"""Refuse by name a net that cannot be read faithfully."""

import pandas as pd

from mpopf.case.errors import InputError
from mpopf.case.sizes import check_size
from mpopf.readers.notes import Notes, listed
from mpopf.readers.pandapower.elements import Element, every, in_service
from mpopf.readers.pandapower.net import Net
from mpopf.readers.pandapower.settings import REFUSED

ASYMMETRIC = ("asymmetric_load", "asymmetric_sgen")
INJECTIONS = ("load", "sgen", "storage", "motor", "ward", *ASYMMETRIC)
ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
}
SIDES = ("hv", "mv", "lv")  # of a trafo3w
_BRANCH_BUSES = {**ENDS, "trafo3w": tuple(f"{side}_bus" for side in SIDES)}
_BUS_COLUMNS = {
    **_BRANCH_BUSES,
    **dict.fromkeys((*INJECTIONS, "shunt", "ext_grid", "switch"), ("bus",)),
}
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_GEN_ADVICE = "model it as an sgen, give it min_p_mw and max_p_mw, or slack if it is the source"
_NEEDED = {
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("vkr_percent", "pfe_kw", "i0_percent", "shift_degree"),
}
_POSITIVE = {
    "line": ("length_km", "parallel"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel", "df"),
    "trafo3w": (*(f"sn_{side}_mva" for side in SIDES), *(f"vn_{side}_kv" for side in SIDES)),
    "ext_grid": ("vm_pu",),
    "bus": ("vn_kv",),
}
_ZERO_SEQUENCE = {
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
    "impedance": ("rft0_pu", "xft0_pu"),
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
}


def phase_count_of(net: Net) -> int:
    return 3 if any(in_service(net, table) for table in ASYMMETRIC) else 1


def check(net: Net, notes: Notes) -> None:
    """Of a net whose tables are checked."""
    for table, advice in ({"gen": _GEN_ADVICE} | REFUSED).items():
        if found := in_service(net, table):
            raise InputError(f"{listed(found)}: a {table} is not supported; {advice}")
    _check_references(net)
    if not in_service(net, "ext_grid"):
        raise InputError("the net has no source: no ext_grid is in service")
    _check_numbers(net)
    for trafo in in_service(net, "trafo"):
        _check_transformer(trafo, notes)
    for trafo in in_service(net, "trafo3w"):
        loss_side = trafo.text("loss_side") or net.user_pf_options.get("trafo3w_losses", "")
        if phase_count_of(net) == 3 or str(loss_side).lower() == "star":
            raise InputError(
                f"{trafo}: a trafo3w is read only in a balanced net, with its losses on a winding"
            )
    if phase_count_of(net) == 3:
        _check_zero_sequence(net)


def check_tables(net: Net) -> None:
    for table in ("bus", "gen", *_BUS_COLUMNS):
        frame = net[table]
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"the net's {table} table is damaged")
        if not len(frame):
            continue
        if not (pd.api.types.is_integer_dtype(frame.index) and frame.index.min() >= 0):
            raise InputError(f"the {table} table's index must be whole numbers from 0 up")
        if frame.index.has_duplicates:
            raise InputError(f"{table} {frame.index[frame.index.duplicated()][0]} appears twice")
        status = "closed" if table == "switch" else "in_service"
        if status not in frame:
            raise InputError(f"the {table} table has no column {status}")
        if frame[status].dtype == bool:
            continue
        if unclear := list(frame.index[~frame[status].isin([True, False])]):
            raise InputError(f"{table} {unclear[0]}: {status} is neither true nor false")
        frame[status] = frame[status].astype(bool)
    check_size(buses=len(net.bus))


def _check_references(net: Net) -> None:
    rows = {table: {one.index: one for one in every(net, table)} for table in _SWITCHED.values()}
    for table, columns in _BUS_COLUMNS.items():
        for element in every(net, table):
            for column in columns:
                if element.bus(column) not in rows["bus"]:
                    raise InputError(f"{element}: {column} {element.bus(column)} does not exist")
    for switch in every(net, "switch"):
        table, index = _SWITCHED.get(switch.text("et"), ""), switch.bus("element")
        if not table or index not in rows[table]:
            raise InputError(f"{switch}: {table or 'the element'} {index} does not exist")
        ends = [rows[table][index].bus(end) for end in _BRANCH_BUSES.get(table, ())]
        if ends and switch.bus() not in ends:
            raise InputError(f"{switch}: bus {switch.bus()} is not an end of {table} {index}")


def _check_numbers(net: Net) -> None:
    for table, columns in _POSITIVE.items():
        for element in in_service(net, table):
            for column in columns:
                element.positive(column)
            for column in _NEEDED.get(table, ()):
                element.number(column)


def _check_transformer(trafo: Element, notes: Notes) -> None:
    if abs(trafo.number("vk_percent")) < trafo.number("vkr_percent"):
        raise InputError(f"{trafo}: vkr_percent exceeds vk_percent")
    if trafo.flag("tap_dependent_impedance"):
        raise InputError(f"{trafo}: spline characteristics are not read; use tap_dependency_table")
    neutral = trafo.number("tap_neutral", 0)
    has_type = trafo.text("tap_changer_type") or trafo.flag("tap_dependency_table")
    if trafo.number("tap_pos", neutral) != neutral and not has_type:
        notes.add("As in pandapower, a tap position without a tap_changer_type is ignored", trafo)


def _check_zero_sequence(net: Net) -> None:
    for table, columns in _ZERO_SEQUENCE.items():
        for element in in_service(net, table):
            if missing := [column for column in columns if not element.text(column)]:
                raise InputError(
                    f"{element} lacks {', '.join(missing)}: asymmetric loads and sgens make the "
                    "net three-phase, which needs zero-sequence data"
                )
    for grid in in_service(net, "ext_grid"):
        grid.positive("s_sc_max_mva")
        grid.positive("x0x_max")
    for trafo in in_service(net, "trafo"):
        if trafo.text("vector_group").lower() not in ("dyn", "ynyn", "yzn"):
            raise InputError(
                f"{trafo}: vector_group is '{trafo.text('vector_group')}', but a three-phase net "
                "takes only Dyn, YNyn and Yzn, with the clock number in shift_degree"
            )
