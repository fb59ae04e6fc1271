"""The admittance that a net's shunts and wards give its buses."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import BASE_KVA
from mpopf.case.table import Array
from mpopf.readers.pandapower.elements import Element, every, in_service
from mpopf.readers.pandapower.net import Net
from mpopf.readers.pandapower.opf_limits import KILO
from mpopf.readers.pandapower.two_port import to_phases


def bus_shunts(net: Net, phase_count: int, steps: Mapping[int, int]) -> dict[str, Array]:
    """Per unit, by the bus's name. `steps` replace the saved ones, by the shunt's index."""
    drawn_mva: dict[int, complex] = defaultdict(complex)
    for shunt in in_service(net, "shunt"):
        bus_kv = net.bus.vn_kv.at[shunt.bus()]
        rated_kv = shunt.positive("vn_kv") if shunt.text("vn_kv") else bus_kv
        power = _power(net, shunt, steps.get(shunt.index, shunt.number("step")))
        drawn_mva[shunt.bus()] += power * (bus_kv / rated_kv) ** 2
    for ward in in_service(net, "ward"):
        drawn_mva[ward.bus()] += complex(ward.number("pz_mw"), ward.number("qz_mvar"))
    # runpp_3ph leaves shunts out of the zero sequence, as if they were in delta.
    sequences = np.array([1] if phase_count == 1 else [0, 1 / 3, 1 / 3]) * KILO / BASE_KVA
    return {str(bus): to_phases(power.conjugate() * sequences) for bus, power in drawn_mva.items()}


def shunt_steps(net: Net, shunt: Element) -> dict[float, complex]:
    """The MVA that its table states for each step."""
    return {
        row.number("step"): complex(row.number("p_mw"), row.number("q_mvar"))
        for row in every(net, "shunt_characteristic_table")
        if row.number("id_characteristic") == shunt.number("id_characteristic_table")
    }


def _power(net: Net, shunt: Element, step: float) -> complex:
    if not shunt.flag("step_dependency_table"):
        return complex(shunt.number("p_mw"), shunt.number("q_mvar")) * step
    if step not in (steps := shunt_steps(net, shunt)):
        raise InputError(f"{shunt}: shunt_characteristic_table has no row for step {step:g}")
    return steps[step]
