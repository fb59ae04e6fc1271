"""A dispatch as set points of the elements in the user's pandapower net."""

from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd

from mpopf.case.case import Case, Dispatch
from mpopf.case.feeder import BASE_KVA, PHASE_NAMES, PV, Batteries, Feeder, Loads
from mpopf.case.table import Array, Row
from mpopf.models.legs import Legs
from mpopf.models.topology import sum_above
from mpopf.readers.notes import Notes
from mpopf.readers.pandapower.checks import ASYMMETRIC, INJECTIONS
from mpopf.readers.pandapower.elements import Element
from mpopf.readers.pandapower.injections import KILO, read_injections
from mpopf.readers.pandapower.layout import lay_out
from mpopf.readers.pandapower.net import Net, load


@dataclass(frozen=True)
class Target:
    """A pair of columns in one of the net's tables, and the feeder's rows that add up to it."""

    table: str
    columns: tuple[str, str]
    index: Array  # of each element that is set
    element: Array  # for each term: its place in `index`,
    row: Array  # its row of `drawn_power`,
    weight: Array  # and its factor, with pandapower's sign and unit

    def values(self, drawn_kva: Array) -> Array:
        """MW + j·Mvar, [elements, periods]"""
        total = np.zeros((len(self.index), drawn_kva.shape[1]), complex)
        np.add.at(total, self.element, self.weight[:, None] * drawn_kva[self.row])
        return total


def drawn_power(case: Case, dispatch: Dispatch, periods: Array | slice = slice(None)) -> Array:
    """kW + j·kvar that the loads, then the PV plants, then the batteries draw."""
    devices = -dispatch.pv[:, periods], -dispatch.batteries[:, periods]
    return np.vstack([case.load_power(periods), *devices])


def prepare(net: Net, feeder: Feeder) -> list[Target]:
    """Give the net the feeder's devices and source voltages, and say where set points go."""
    for row in np.flatnonzero(feeder.sources.added).tolist():
        _add_grid(net, feeder, row)
    net.ext_grid.loc[grids_of(net, feeder), "vm_pu"] = abs(feeder.sources.voltage[:, 0])
    own = read_injections(net, feeder.phase_count, Notes(), {})
    for one in (*own.pv, *own.batteries):  # those that the study keeps come back below
        net[one["element"].table].at[one["element"].index, "in_service"] = False
    terms: list[tuple[str, str, int, int, float]] = []
    first = 0
    kinds: list[tuple[Loads | PV | Batteries, list[Row]]]
    kinds = [(feeder.loads, own.loads), (feeder.pv, own.pv), (feeder.batteries, own.batteries)]
    for devices, rows in kinds:
        elements = {row["name"]: row["element"] for row in rows}
        legs = Legs.of(devices, len(feeder.buses))
        for row in range(len(devices)):
            added = not isinstance(devices, Loads) and devices.added[row]
            element = None if added else elements[devices.name[row]]
            table, index = _holder(net, feeder, devices, row, element)
            weight = (-1 if table.endswith("sgen") else 1) / KILO
            if table in ASYMMETRIC:
                for leg in range(*np.searchsorted(legs.owner, [row, row + 1])):
                    infix = f"_{PHASE_NAMES[legs.node[leg] % 3]}"
                    terms.append((table, infix, index, first + row, weight * legs.share[leg]))
            else:
                terms.append((table, "s" * (table == "ward"), index, first + row, weight))
        first += len(devices)
    return _targets(net, pd.DataFrame(terms, columns=["table", "infix", "at", "row", "weight"]))


def tap_of(name: str) -> tuple[str, int]:
    """The table and the index of a control."""
    table, _, index = name.partition(".")
    return table, int(index)


def grids_of(net: Net, feeder: Feeder) -> list[int]:
    """Each source's index. Those that the study adds are the last rows."""
    added = feeder.sources.added
    own = [int(name.rpartition(".")[2]) for name in feeder.sources.name[~added]]
    return [*own, *net.ext_grid.index[len(net.ext_grid) - added.sum() :]]


def _add_grid(net: Net, feeder: Feeder, row: int) -> None:
    meter, layout = feeder.meters[row], lay_out(load(feeder.origin.model), 1, Notes())
    name, z = feeder.shown_names[meter], feeder.branches.z[meter, 0, 0]
    parent = np.array([node.parent for node in layout.nodes])
    shift = sum_above(parent, np.array(layout.shifts()) * (parent >= 0))[layout.place[name]]
    bus = int(name)
    if z:
        bus = pp.create_bus(net, net.bus.vn_kv.at[bus], name=feeder.sources.name[row])
        pp.create_impedance(net, bus, int(name), z.real, z.imag, BASE_KVA / KILO)
    angle = feeder.sources.angle_deg[row] + np.degrees(shift)
    pp.create_ext_grid(net, bus, va_degree=angle, name=feeder.sources.name[row])


def _targets(net: Net, terms: pd.DataFrame) -> list[Target]:
    for table in set(terms.table) & set(INJECTIONS):
        index = terms["at"][terms.table == table].unique()
        net[table].loc[index, "in_service"] = True
        if table != "ward":
            net[table].loc[index, "scaling"] = 1.0
        if table in ASYMMETRIC:
            net[table].loc[index, [f"p_{phase}_mw" for phase in PHASE_NAMES]] = 0.0
            net[table].loc[index, [f"q_{phase}_mvar" for phase in PHASE_NAMES]] = 0.0
    targets = []
    for (table, infix), group in terms.groupby(["table", "infix"]):
        index, element = np.unique(group["at"], return_inverse=True)
        columns = f"p{infix}_mw", f"q{infix}_mvar"
        net[table] = net[table].astype(dict.fromkeys(columns, float))
        rows, weights = group.row.to_numpy(), group.weight.to_numpy()
        targets.append(Target(table, columns, index, element, rows, weights))
    return targets


def _holder(
    net: Net, feeder: Feeder, devices: Loads | PV | Batteries, row: int, element: Element | None
) -> tuple[str, int]:
    """The net's own element if its power flow takes a set point there, else a new one."""
    three_phase = feeder.phase_count == 3
    connection = "delta" if devices.delta[row] else "wye"
    if element is not None:
        table, index = element.table, element.index
        if table != "motor" and not (three_phase and table in ("storage", "ward")):
            if three_phase and element.text("type") != connection:
                net[table].at[index, "type"] = connection
            return table, index
        if table == "ward":
            net.ward.loc[index, ["ps_mw", "qs_mvar"]] = 0.0
        else:
            net[table].at[index, "in_service"] = False
    new = {"net": net, "bus": int(feeder.buses.name[devices.bus[row]]), "name": devices.name[row]}
    if isinstance(devices, Loads):
        return "load", pp.create_load(**new, p_mw=0.0, type=connection)
    is_flexible = isinstance(devices, Batteries) and not devices.are_batteries[row]
    if is_flexible and not three_phase:
        return "load", pp.create_load(**new, p_mw=0.0)
    new["sn_mva"] = np.nan if is_flexible else devices.kva[row] / KILO
    if three_phase:
        return "asymmetric_sgen", pp.create_asymmetric_sgen(**new, type=connection)
    if isinstance(devices, PV):
        return "sgen", pp.create_sgen(**new, p_mw=0.0, type="PV")
    (most_in, most_out), mwh = devices.most_kw, devices.kwh[row] / KILO
    return "storage", pp.create_storage(
        **new,
        p_mw=0.0,
        max_p_mw=most_in[row] / KILO,
        min_p_mw=-most_out[row] / KILO,
        max_e_mwh=mwh,
        min_e_mwh=devices.soc_min[row] * mwh,
        soc_percent=100 * devices.soc_initial[row],
    )
