"""A congested study on the exact AC equations, solved by Ipopt through CasADi.

The model is written from the generator's tables and shares no code with mpopf. Its unknowns are
voltage and current phasors in rectangular form, in p.u. of the feeder's peak load.
"""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from congested import EFFICIENCY, FIRST_SOC, KV, RESERVE, Congested, mutual, source_phasors

WEAR = 1e-6  # per kW²·h, over the lowest price: mpopf's default


class Optimum(NamedTuple):
    solved: bool
    objective: float
    iterations: int
    seconds: float  # Ipopt's own, without the time that CasADi takes for derivatives


class _Model:
    """Collects variables and constraints, each a matrix with a column for each period."""

    def __init__(self, periods: int) -> None:
        self.periods = periods
        self.parts: dict[str, list[Any]] = {
            key: [] for key in ("x", "lbx", "ubx", "x0", "g", "lbg", "ubg")
        }

    def _add(self, key: str, symbols: Any, **values: Any) -> Any:
        self.parts[key].append(ca.vec(symbols))
        for name, value in values.items():
            self.parts[name].append(np.broadcast_to(value, symbols.shape).ravel("F"))
        return symbols

    def variable(self, rows: int, low: Any = -np.inf, high: Any = np.inf, start: Any = 0) -> Any:
        return self._add("x", ca.SX.sym("x", rows, self.periods), lbx=low, ubx=high, x0=start)

    def require(self, value: Any, low: Any = 0, high: Any = 0) -> None:
        self._add("g", value, lbg=low, ubg=high)

    def minimise(self, cost: Any, tolerance: float | None = None) -> tuple[float, dict[str, Any]]:
        program = {key: ca.vertcat(*self.parts[key]) for key in ("x", "g")} | {"f": cost}
        options = {"print_level": 0, "sb": "yes", "max_iter": 500}
        if tolerance:
            options |= dict.fromkeys(("tol", "constr_viol_tol", "compl_inf_tol"), tolerance)
        solver = ca.nlpsol(
            "peer", "ipopt", program, {"ipopt": options, "print_time": False, "record_time": True}
        )
        numbers = {
            key: np.concatenate(one) for key, one in self.parts.items() if key not in program
        }
        return float(solver(**numbers)["f"]), solver.stats()


def solve_with_ipopt(case: Congested, tolerance: float | None = None) -> Optimum:
    """Without a `tolerance`, at Ipopt's own."""
    buses, price, substation = case.buses, case.profiles.price.to_numpy(), case.study["substation"]
    model, base_kw, hours = _Model(len(price)), buses.load_kw.sum(), 24 / len(price)
    batteries = _batteries(model, case, base_kw)
    pv_p, pv_q = _pv(model, case, base_kw)
    load = np.outer(buses.load_kw + 1j * buses.load_kvar, case.profiles.load) / base_kw
    node = np.eye(len(buses) * case.phases)[:, case.phases * buses.index + buses.phase]
    at_pv, at_batteries = (_sparse(node[:, buses[key] > 0]) for key in ("pv_kw", "battery_kw"))
    p = node @ load.real - at_pv @ pv_p - at_batteries @ batteries
    imported = _network(model, case, base_kw, p, node @ load.imag - at_pv @ pv_q)

    bought = model.variable(1, 0, substation.get("import_limit_kw", np.inf) / base_kw)
    sold = model.variable(1, 0, substation.get("export_limit_kw", np.inf) / base_kw)
    if "export_price" in substation:
        cost = bought @ price - substation["export_price"] * ca.sum2(sold)
    else:
        cost = imported @ price
    model.require(imported - bought + sold)
    model.require(ca.SX(bought + sold), -np.inf, 100)  # or both could grow without end
    cost += WEAR * max(price.min(), 0) * base_kw * ca.sumsqr(batteries)
    level = abs(price).mean()
    value, stats = model.minimise(cost / level, tolerance)
    derivatives = sum(seconds for key, seconds in stats.items() if key.startswith("t_wall_nlp"))
    seconds = stats["t_wall_total"] - derivatives
    return Optimum(stats["success"], value * level * base_kw * hours, stats["iter_count"], seconds)


def _sparse(matrix: Any) -> Any:
    return ca.sparsify(ca.DM(matrix))


def _batteries(model: _Model, case: Congested, base_kw: float) -> Any:
    """Returns their power."""
    table = case.buses[case.buses.battery_kw > 0]
    rating = table[["battery_kw"]].to_numpy() / base_kw
    full = table[["battery_kwh"]].to_numpy() / base_kw * model.periods / 24
    charge, discharge = (model.variable(len(table), 0, rating) for _ in range(2))
    soc = model.variable(len(table), RESERVE * full, full, FIRST_SOC * full)
    before = ca.horzcat(FIRST_SOC * full, soc[:, :-1])
    model.require(soc - before - EFFICIENCY * charge + discharge / EFFICIENCY)
    model.require(soc[:, -1] - FIRST_SOC * full)
    return discharge - charge


def _pv(model: _Model, case: Congested, base_kw: float) -> tuple[Any, Any]:
    table, settings = case.buses[case.buses.pv_kw > 0], case.study["pv"]
    p = np.outer(table.pv_kw, case.profiles.pv) / base_kw
    kva = table[["pv_kva"]].to_numpy() / base_kw
    if settings.get("curtail"):
        p, q = model.variable(len(table), 0, p, p), model.variable(len(table))
        model.require(p**2 + q**2, -np.inf, kva**2)
        return p, q
    room = np.sqrt(kva**2 - p**2) * settings.get("reactive", True)
    return p, model.variable(len(table), -room, room)


def _network(model: _Model, case: Congested, base_kw: float, p: Any, q: Any) -> Any:
    """Each node draws p + jq. Returns the import."""
    buses, phases, count = case.buses, case.phases, len(case.buses)
    source = source_phasors(phases)
    flat = np.tile(source, count)[:, None]
    vr, vi = (model.variable(len(flat), start=part) for part in (flat.real, flat.imag))
    ir, ii = model.variable(len(flat)), model.variable(len(flat))
    tree = np.eye(count) - np.eye(count + 1)[buses.parent - 1, 1:]
    tree = _sparse(np.kron(tree, np.eye(phases)))
    r, x = (
        _sparse(np.kron(np.diag(buses[key] * base_kw / 1000 / KV**2), mutual(phases)))
        for key in ("r_ohm", "x_ohm")
    )
    fed = np.tile(flat * (np.arange(len(flat)) < phases)[:, None], model.periods)
    model.require(tree @ vr + r @ ir - x @ ii - fed.real)
    model.require(tree @ vi + r @ ii + x @ ir - fed.imag)
    tied_r, tied_i, second = _loops(model, case, base_kw, vr, vi)
    drawn_r, drawn_i = tree.T @ ir + tied_r, tree.T @ ii + tied_i
    model.require(vr * drawn_r + vi * drawn_i - p)
    model.require(vi * drawn_r - vr * drawn_i - q)
    model.require(vr**2 + vi**2, *np.square(case.study["voltage_limits_pu"]))
    rating = np.repeat(buses.amps.to_numpy() * KV / base_kw, phases)
    if rated := list(np.flatnonzero(np.isfinite(rating))):
        model.require(ir[rated, :] ** 2 + ii[rated, :] ** 2, -np.inf, rating[rated, None] ** 2)
    return source.real[None] @ ir[:phases, :] + source.imag[None] @ ii[:phases, :] + second


def _loops(model: _Model, case: Congested, base_kw: float, vr: Any, vi: Any) -> list[Any]:
    """The currents that ties and added sources bring to each node, and those sources' import."""
    count, phases, per_ohm = len(case.buses), case.phases, base_kw / 1000 / KV**2
    at = np.eye(count + 2)[:, 2:]  # by a bus's number
    links = [(at[to] - at[start], ohm * mutual(phases), 0) for start, to, ohm in case.ties]
    for one in case.study.get("sources", {}).get("add", ()):
        ohm = complex(one["r_ohm"], one["x_ohm"]) * np.eye(phases)
        links.append((at[int(one["bus"])], ohm, np.exp(1j * np.radians(one["angle_deg"]))))
    total = [0, 0, 0]
    for ends, ohm, lead in links:
        rise, z = _sparse(np.kron(ends[None], np.eye(phases))), ohm * per_ohm
        behind = np.tile(lead * source_phasors(phases)[:, None], model.periods)
        ir, ii = model.variable(phases), model.variable(phases)
        model.require(rise @ vr + z.real @ ir - z.imag @ ii - behind.real)
        model.require(rise @ vi + z.real @ ii + z.imag @ ir - behind.imag)
        imported = ca.sum1((rise @ vr) * ir + (rise @ vi) * ii) if lead else 0
        total = [total[0] + rise.T @ ir, total[1] + rise.T @ ii, total[2] + imported]
    return total
