"""A dispatch as set points of the elements in the user's pandapower net."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandapower as pp

from mpopf.case.case import Case, Dispatch
from mpopf.case.feeder import BASE_KVA, PHASE_NAMES, PV, Batteries, Feeder, Loads
from mpopf.case.table import Array, Row, Selection, Values
from mpopf.models.legs import Legs
from mpopf.models.topology import sum_above
from mpopf.readers.pandapower.checks import ASYMMETRIC
from mpopf.readers.pandapower.elements import Element
from mpopf.readers.pandapower.injections import KILO, elements_by_name
from mpopf.readers.pandapower.kept import KeptNet
from mpopf.readers.pandapower.layout import Layout
from mpopf.readers.pandapower.net import Net, append

Devices = Loads | PV | Batteries
_LEG_COLUMNS = [column for leg in PHASE_NAMES for column in (f"p_{leg}_mw", f"q_{leg}_mvar")]


@dataclass(frozen=True)
class Target:
    """A pair of columns in one of the net's tables, and the feeder's rows that add up to it."""

    table: str
    columns: tuple[str, str]
    index: Array  # of each element that is set
    element: Array  # for each term: its place in `index`,
    row: Array  # its row of `drawn_kva`,
    weight: Array  # and its factor, with pandapower's sign and unit

    def values(self, drawn_kva: Array) -> Array:
        """MW + j·Mvar, [elements, periods]"""
        total = np.zeros((len(self.index), drawn_kva.shape[1]), complex)
        np.add.at(total, self.element, self.weight[:, None] * drawn_kva[self.row])
        return total


class SetPoints(NamedTuple):
    drawn_kva: Array  # kW + j·kvar of the loads, the PV plants and the batteries, [rows, periods]
    source_pu: Array  # [sources, periods]

    @classmethod
    def of(cls, case: Case, dispatch: Dispatch, periods: Selection = slice(None)) -> "SetPoints":
        devices = -dispatch.pv[:, periods], -dispatch.batteries[:, periods]
        drawn = np.vstack([case.load_power(periods), *devices])
        return cls(drawn, abs(case.source_voltage()[:, 0, periods]))


def write(net: Net, table: str, index: Selection, column: str, values: Values) -> None:
    """As `loc` does, in a fraction of its time."""
    frame = net[table]
    changed = frame[column].to_numpy(bool if column == "in_service" else float, copy=True)
    changed[frame.index.get_indexer(index)] = values
    frame[column] = changed


def prepare(net: Net, kept: KeptNet, feeder: Feeder) -> list[Target]:
    """Give a copy of `kept` the feeder's devices and sources, and say where set points go."""
    for row in np.flatnonzero(feeder.sources.added).tolist():
        _add_grid(net, kept.layout, feeder, row)
    write(net, "ext_grid", grids_of(net, feeder), "vm_pu", abs(feeder.sources.voltage[:, 0]))
    named = elements_by_name(kept.net)
    for own in named[1:]:  # plants and batteries, of which those that the study keeps come back
        for table in {element.table for element in own.values()}:
            supplied = [str(bus) in kept.layout.place for bus in net[table].bus]
            write(net, table, net[table].index[supplied], "in_service", False)
    terms, new = defaultdict(list), defaultdict[str, list[Row]](list)
    free = {
        table: max(net[table].index, default=-1) + 1
        for table in ("load", "sgen", "storage", "asymmetric_sgen", "asymmetric_load")
    }
    first = 0
    tables: list[Devices] = [feeder.loads, feeder.pv, feeder.batteries]
    for devices, elements in zip(tables, named, strict=True):
        legs = Legs.of(devices, len(feeder.buses)) if feeder.phase_count == 3 else None
        for row, name in enumerate(devices.name):
            if not devices.added[row] and _takes_set_point(net, elements[name], devices, row):
                table, index = elements[name].table, elements[name].index
            else:
                table, cells = _new_element(feeder, devices, row)
                index = free[table] + len(new[table])
                new[table].append(cells)
            weight = (-1 if table.endswith("sgen") else 1) / KILO
            if legs is not None and table in ASYMMETRIC:
                for leg in range(*np.searchsorted(legs.owner, [row, row + 1])):
                    infix = f"_{PHASE_NAMES[legs.node[leg] % 3]}"
                    terms[table, infix].append((index, first + row, weight * legs.share[leg]))
            else:
                terms[table, "s" * (table == "ward")].append((index, first + row, weight))
        first += len(devices)
    for table, rows in new.items():
        append(net, table, rows)
    return [_target(net, *key, one) for key, one in sorted(terms.items())]


def grids_of(net: Net, feeder: Feeder) -> list[int]:
    """Each source's index. Those that the study adds are the last rows."""
    added = feeder.sources.added
    own = [int(name.rpartition(".")[2]) for name in feeder.sources.name[~added]]
    return [*own, *net.ext_grid.index[len(net.ext_grid) - added.sum() :]]


def _add_grid(net: Net, layout: Layout, feeder: Feeder, row: int) -> None:
    meter = feeder.meters[row]
    name, z = feeder.shown_names[meter], feeder.branches.z[meter, 0, 0]
    parent = np.array([node.parent for node in layout.nodes])
    shift = sum_above(parent, np.array(layout.shifts()) * (parent >= 0))[layout.place[name]]
    bus = int(name)
    if z:
        bus = pp.create_bus(net, net.bus.vn_kv.at[bus], name=feeder.sources.name[row])
        pp.create_impedance(net, bus, int(name), z.real, z.imag, BASE_KVA / KILO)
    angle = feeder.sources.angle_deg[row] + np.degrees(shift)
    pp.create_ext_grid(net, bus, va_degree=angle, name=feeder.sources.name[row])


def _target(net: Net, table: str, infix: str, terms: list[tuple[int, int, float]]) -> Target:
    """Its elements come into service, and give nothing but their set points."""
    at, rows, weights = map(np.array, zip(*terms, strict=True))
    index, element = np.unique(at, return_inverse=True)
    cells = {"in_service": True} | ({} if table == "ward" else {"scaling": 1.0})
    for column, value in (cells | dict.fromkeys(_LEG_COLUMNS * (table in ASYMMETRIC), 0.0)).items():
        write(net, table, index, column, value)
    return Target(table, (f"p{infix}_mw", f"q{infix}_mvar"), index, element, rows, weights)


def _takes_set_point(net: Net, element: Element, devices: Devices, row: int) -> bool:
    """If its power flow takes none there, it is silenced, and a new element takes its place."""
    table, index, three_phase = element.table, element.index, devices.phases.shape[1] == 3
    if table != "motor" and not (three_phase and table in ("storage", "ward")):
        connection = "delta" if devices.delta[row] else "wye"
        if three_phase and element.text("type") != connection:
            net[table]["type"] = net[table]["type"].astype(object)
            net[table].at[index, "type"] = connection
        return True
    for column in ("ps_mw", "qs_mvar") if table == "ward" else ("in_service",):
        write(net, table, [index], column, 0)
    return False


def _new_element(feeder: Feeder, devices: Devices, row: int) -> tuple[str, Row]:
    """Its table and its cells."""
    three_phase = feeder.phase_count == 3
    new: Row = {"name": devices.name[row], "bus": int(feeder.buses.name[devices.bus[row]])}
    new |= {"type": "delta" if devices.delta[row] else "wye", "in_service": True, "scaling": 1.0}
    idle = {"p_mw": 0.0, "q_mvar": 0.0}
    is_flexible = isinstance(devices, Batteries) and not devices.are_batteries[row]
    if isinstance(devices, Loads) and three_phase and devices.added[row]:
        return "asymmetric_load", new | dict.fromkeys(_LEG_COLUMNS, 0.0)
    if isinstance(devices, Loads) or (is_flexible and not three_phase):
        laws = (f"const_{law}_{part}_percent" for law in "zi" for part in "pq")
        return "load", new | idle | dict.fromkeys(laws, 0.0)
    new["sn_mva"] = np.nan if is_flexible else devices.kva[row] / KILO
    if three_phase:
        return "asymmetric_sgen", new | dict.fromkeys(_LEG_COLUMNS, 0.0)
    if isinstance(devices, PV):
        return "sgen", new | idle | {"type": "PV", "current_source": True}
    (most_in, most_out), mwh = devices.most_kw, devices.kwh[row] / KILO
    return "storage", new | idle | {
        "type": None,
        "max_p_mw": most_in[row] / KILO,
        "min_p_mw": -most_out[row] / KILO,
        "max_e_mwh": mwh,
        "min_e_mwh": devices.soc_min[row] * mwh,
        "soc_percent": 100 * devices.soc_initial[row],
    }
