"""A low-voltage study on the exact AC equations, solved by Ipopt through CasADi.

The network is OpenDSS's own admittance matrix, with every conductor's voltage to earth as an
unknown. It shares no code with mpopf. Devices have one phase, and lie between it and the neutral.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import scipy.sparse as sp
from four_wire import VOLTS, Run, write
from ipopt_peer import WEAR, Optimum

BASE_KW = 10.0
# How far the kinks of the curves are rounded, in p.u. Each solve starts from the one before.
ROUNDINGS = np.geomspace(1e-2, 1e-6, 9)
Points = Sequence[tuple[float, float]]


class Street(NamedTuple):
    """Each battery and each plant sits at the load of its name."""

    file: str  # whose loads draw constant power
    price: Any
    load: Any
    sun: Any
    batteries: dict[str, tuple[float, float]]  # kW and kWh
    plants: dict[str, tuple[float, float]]  # kW and kVA
    limits_pu: tuple[float, float]
    unbalance_limit: float | None = None
    volt_var: Points = ()
    volt_watt: Points = ()
    efficiency: float = 0.95

    def study(self, table: str) -> dict[str, Any]:
        """The same for mpopf. It writes this table."""
        minutes = 1440 // len(self.price) * np.arange(len(self.price))
        rows = zip(minutes, self.price, self.load, self.sun, strict=True)
        with open(table, "w") as file:
            file.write("time,price,load,pv\n")
            file.writelines(
                f"2026-06-15 {m // 60:02}:{m % 60:02},{a},{b},{c}\n" for m, a, b, c in rows
            )
        stores = [{"load": at, "kw": kw, "kwh": kwh} for at, (kw, kwh) in self.batteries.items()]
        plants = [{"load": at, "kw": kw, "kva": kva} for at, (kw, kva) in self.plants.items()]
        curves = {"volt_var": self.volt_var, "volt_watt": self.volt_watt}
        return {
            "feeder": self.file,
            "profiles": table,
            "voltage_limits_pu": self.limits_pu,
            "unbalance_limit": self.unbalance_limit,
            "batteries": {"add": stores, "efficiency": self.efficiency, "terminal": "initial"},
            "pv": {
                "add": plants,
                "reactive": False,
                "curves": curves if any(curves.values()) else None,
            },
        }


class _Network:
    """In p.u.: admittance · voltage = fed − the devices' currents."""

    def __init__(self, file: str) -> None:
        run = Run(file, "BatchEdit Load..* enabled=no").solve()
        self._dss = dss = run.dss
        self.nodes = {name.lower(): k for k, name in enumerate(dss.Circuit.YNodeOrder())}
        volts = np.array([self._base_volts(name) for name in self.nodes])
        self.no_load = np.array(dss.Circuit.YNodeVArray()).view(complex) / volts
        scale = sp.diags_array(volts / np.sqrt(1000 * BASE_KW))
        self.admittance = scale @ sp.csc_array(dss.YMatrix.getYsparse()) @ scale
        self.fed = self.admittance @ self.no_load
        dss.Circuit.SetActiveElement("vsource.source")
        self.source = np.array(dss.CktElement.NodeRef()[:3]) - 1
        siemens = np.array(dss.CktElement.YPrim()).view(complex).reshape(6, 6)[:3, :3]
        self.source_admittance = siemens * volts[self.source[0]] ** 2 / (1000 * BASE_KW)
        self.loads = {}
        for name in dss.Loads.AllNames():
            dss.Circuit.SetActiveElement(f"load.{name}")
            bus, phase, _ = dss.Properties.Value("bus1").split(".")
            kw, kvar = (float(dss.Properties.Value(key)) for key in ("kw", "kvar"))
            self.loads[name] = f"{bus}.{phase}", complex(kw, kvar) / BASE_KW
        self.phases = [one for one in self.nodes if one[0] == "b" and not one.endswith(".4")]

    def _base_volts(self, node: str) -> float:
        return 11e3 / np.sqrt(3) if node.startswith("grid") else VOLTS

    def to_neutral(self, nodes: list[str]) -> Any:
        matrix = sp.lil_array((len(nodes), len(self.nodes)))
        for row, node in enumerate(nodes):
            matrix[row, self.nodes[node]] = 1
            if (neutral := node[:-1] + "4") in self.nodes:
                matrix[row, self.nodes[neutral]] = -1
        return sp.csc_array(matrix)


def _times(matrix: Any, real: Any, imag: Any) -> tuple[Any, Any]:
    a, b = (ca.DM(sp.csc_matrix(part)) for part in (matrix.real, matrix.imag))
    return a @ real - b @ imag, a @ imag + b @ real


def _plant_power(opti: Any, street: Street, u: Any, rounding: Any) -> tuple[Any, Any]:
    """Var has priority at the kVA."""

    def positive_part(value: Any) -> Any:
        """Rounded into a hyperbola. Ipopt does better on this form than on its square root."""
        above, below = opti.variable(*value.shape), opti.variable(*value.shape)
        for part in (above, below):
            opti.subject_to(ca.vec(part) >= 0)
            opti.set_initial(part, 0.02)
        opti.subject_to(ca.vec(above - below - value) == 0)
        opti.subject_to(ca.vec(above * below) / rounding == rounding / 4)
        return above

    def on_curve(points: Points) -> Any:
        x, y = np.transpose(points)
        bends = np.diff(np.r_[0, np.diff(y) / np.diff(x), 0])
        return y[0] + sum(bend * positive_part(u - at) for at, bend in zip(x, bends, strict=True))

    rated = np.array([*street.plants.values()]).reshape(-1, 2) / BASE_KW
    kw, kva = (ca.DM(np.tile(one[:, None], len(street.sun))) for one in rated.T)
    p, q = ca.DM(np.outer(rated[:, 0], street.sun)), 0 * kw
    if street.volt_watt:
        p = p - positive_part(p - kw * on_curve(street.volt_watt))
    if street.volt_var:
        q = kva * on_curve(street.volt_var)
        p = p - positive_part(p - kva * ca.sqrt(1 - (q / kva) ** 2))
    return p, q


def solve_with_ipopt(street: Street, tolerance: float = 1e-7) -> Optimum:
    net, periods, opti = _Network(street.file), len(street.price), ca.Opti()
    rounding, hours, names = opti.parameter(), 24 / periods, list(net.loads)
    vr, vi = (opti.variable(len(net.nodes), periods) for _ in range(2))
    ir, ii = (opti.variable(len(names), periods) for _ in range(2))
    for variable, start in ((vr, net.no_load.real), (vi, net.no_load.imag)):
        opti.set_initial(variable, np.tile(start[:, None], periods))
    legs = net.to_neutral([node for node, _ in net.loads.values()])
    per_row = sp.diags_array(1 / abs(net.admittance.diagonal()))
    through, drawn = _times(per_row @ net.admittance, vr, vi), _times(per_row @ legs.T, ir, ii)
    fed = np.tile((per_row @ net.fed)[:, None], periods)
    for own, more, given in zip(through, drawn, (fed.real, fed.imag), strict=True):
        opti.subject_to(ca.vec(own + more - given) == 0)

    kw, kwh = np.array([*street.batteries.values()]).T[..., None].repeat(periods, 2) / BASE_KW
    charge, discharge, soc = (opti.variable(len(kw), periods) for _ in range(3))
    for variable, most in ((charge, kw), (discharge, kw), (soc, kwh)):
        opti.subject_to(opti.bounded(0, ca.vec(variable), ca.vec(ca.DM(most))))
    gain = hours * (street.efficiency * charge - discharge / street.efficiency)
    opti.subject_to(ca.vec(soc - ca.horzcat(kwh[:, :1] / 2, soc[:, :-1]) - gain) == 0)
    opti.subject_to(soc[:, -1] == kwh[:, -1] / 2)

    ur, ui = _times(legs, vr, vi)
    at_batteries, at_plants = (
        ca.sparsify(ca.DM(np.eye(len(names))[:, [names.index(one) for one in devices]]))
        for devices in (street.batteries, street.plants)
    )
    load = np.outer([power for _, power in net.loads.values()], street.load)
    p, q = load.real - at_batteries @ (discharge - charge), load.imag
    if street.plants:
        given = _plant_power(opti, street, ca.sqrt(at_plants.T @ (ur**2 + ui**2)), rounding)
        p, q = p - at_plants @ given[0], q - at_plants @ given[1]
    opti.subject_to(ca.vec(ur * ir + ui * ii - p) == 0)
    opti.subject_to(ca.vec(ui * ir - ur * ii - q) == 0)
    _limit_voltages(opti, street, net, vr, vi)

    own = [one[net.source.tolist(), :] for one in (vr, vi)]
    behind = np.tile(net.no_load[net.source, None], periods)
    sr, si = _times(net.source_admittance, behind.real - own[0], behind.imag - own[1])
    cost = ca.sum1(own[0] * sr + own[1] * si) @ street.price
    cost += WEAR * max(min(street.price), 0) * BASE_KW * ca.sumsqr(discharge - charge)
    opti.minimize(cost)
    curved = bool(street.volt_var or street.volt_watt)
    return _solved(opti, rounding, curved, BASE_KW * hours, tolerance)


def _limit_voltages(opti: Any, street: Street, net: _Network, vr: Any, vi: Any) -> None:
    ur, ui = _times(net.to_neutral(net.phases), vr, vi)
    low, high = np.square(street.limits_pu)
    opti.subject_to(opti.bounded(low, ca.vec(ur**2 + ui**2), high))
    if street.unbalance_limit:
        buses = [one[:-1] for one in net.phases]
        buses = [one for one in dict.fromkeys(buses) if buses.count(one) == 3]
        phases = net.to_neutral([bus + phase for bus in buses for phase in "123"])
        turns = np.exp(2j * np.pi / 3 * np.outer([1, 2], range(3))) / 3
        positive, negative = (
            sum(one**2 for one in _times(sp.kron(sp.eye(len(buses)), [turn]) @ phases, vr, vi))
            for turn in turns
        )
        opti.subject_to(ca.vec(negative / street.unbalance_limit**2 - positive) <= 0)


def _solved(opti: Any, rounding: Any, curved: bool, unit: float, tolerance: float) -> Optimum:
    options = {"print_level": 0, "sb": "yes", "max_iter": 500}
    options |= dict.fromkeys(("tol", "constr_viol_tol", "compl_inf_tol"), tolerance)
    settings = {"print_time": False, "record_time": True, "expand": True}
    settings["detect_simple_bounds"] = True
    opti.solver("ipopt", settings, options)
    pushes = ("bound_push", "slack_bound_push", "mult_bound_push")
    warm = {"warm_start_init_point": "yes", "mu_init": 1e-7}
    warm |= {f"warm_start_{name}": 1e-9 for name in pushes}
    iterations, seconds = 0, 0.0
    for width in ROUNDINGS if curved else [0.0]:
        opti.set_value(rounding, width)
        found = opti.solve_limited()
        opti.set_initial(opti.x, found.value(opti.x))
        opti.set_initial(opti.lam_g, found.value(opti.lam_g))
        stats = found.stats()
        if curved and width == ROUNDINGS[0]:
            opti.solver("ipopt", settings, options | warm)
        derivatives = sum(one for key, one in stats.items() if key.startswith("t_wall_nlp"))
        iterations, seconds = (
            iterations + stats["iter_count"],
            seconds + stats["t_wall_total"] - derivatives,
        )
    return Optimum(stats["success"], unit * float(found.value(opti.f)), iterations, seconds)


VOLT_VAR = ((0.92, 0.44), (0.98, 0.0), (1.02, 0.0), (1.08, -0.44))  # IEEE 1547's, category B
VOLT_WATT = ((1.05, 1.0), (1.08, 0.2))


def street(
    folder: Path, seed: int, buses: int = 10, customers: int = 6, periods: int = 8, sun: float = 0
) -> Street:
    """Half of the customers have a battery. With `sun`, the others have a plant of about so many
    kW, and so has the first."""
    rng, hour = np.random.default_rng(seed), 24 * (np.arange(periods) + 0.5) / periods
    earthing = ("only through impedances", "at many places")[seed % 2]
    file = write(folder, seed, earthing, buses=buses, customers=customers, odd=False)
    evening, size = np.exp(-(((hour - 19) / 3) ** 2)), min(12 / customers, 1)
    kw = (size * sun * rng.uniform(0.7, 1.3, customers)).round(3)
    return Street(
        file,
        (0.1 + 0.25 * evening + rng.uniform(0, 0.04, periods)).round(4),
        (0.35 + 0.65 * evening).round(4),
        np.maximum(np.cos((hour - 12.5) / 14 * np.pi), 0).round(4),
        {f"c{k}": (5 * size, 14 * size) for k in range(0, customers, 2)},
        {f"c{k}": (kw[k], 1.02 * kw[k]) for k in (0, *range(1, customers, 2)) if sun},
        (0.9, 1.1),
    )
