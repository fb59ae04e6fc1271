"""Seeded studies that combine features on small real feeders, and the checks on their results.

`python tests/combined_studies.py 0 1000` counts the outcomes of those seeds.

Each study's limits lie just outside a witness: the schedule of the same devices at other prices.
So a schedule exists, and `infeasible` is false, unless the limits were then `squeezed`.
"""

import copy
import sys
import traceback
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import plain_replay
from support import ROOT, by_period, solve

FIELD = ROOT / "tests" / "field"
WITH_SCHEDULE = ("optimal", "feasible", "least_violation", "violated")
WIDE = [0.7, 1.3]


class Site(NamedTuple):
    feeder: object
    buses: list[str]
    kw: float  # of a large device
    has_controls: bool


def _site(rng):
    kind = rng.choice(["radial", "loops", "taps", "regulator", "unbalanced"])
    if kind == "regulator":
        return Site(FIELD / "held-taps-infeasible.dss", ["a", "r"], 600, True)
    if kind == "unbalanced":
        return Site(FIELD / "operation" / "unbalanced.dss", ["a", "r"], 600, True)
    if kind == "taps":
        net = pp.from_json(FIELD / "operation" / "ddp-negative-inexact" / "cmvtap.json")
        net.sgen = net.sgen.iloc[:0]
        return Site(net, [str(bus) for bus in range(1, 15)], 900, True)
    net = pn.case33bw()
    if kind == "loops":
        net.line.loc[rng.choice(range(32, 37), rng.integers(1, 4), False), "in_service"] = True
    return Site(net, [str(bus) for bus in range(1, 33)], 700, False)


def _devices(rng, site, hours):
    def some(most, make):
        return [
            {"bus": str(rng.choice(site.buses)), "connection": "wye"}
            | make(site.kw * rng.uniform(0.05, 1))
            for _ in range(rng.integers(most + 1))
        ]

    def stop(kw):
        arrive = rng.uniform(0, hours - 1)
        depart = rng.uniform(arrive + 0.5, hours)
        kwh = rng.uniform(0.1, 0.9) * kw / 3 * (depart - arrive)
        back = kw / 3 * (rng.random() < 0.3)
        return {"kw": kw / 3, "kwh": kwh, "arrive": arrive, "depart": depart, "discharge_kw": back}

    batteries = {
        "add": some(3, lambda kw: {"kw": kw, "kwh": kw * rng.uniform(1, 4)}),
        "efficiency": float(rng.choice([1, 0.95, 0.85])),
        "terminal": str(rng.choice(["free", "initial"])),
        "reactive": bool(rng.random() < 0.3),
    }
    if rng.random() < 0.15:
        batteries |= {"soc_min": 0.2, "soc_max": 0.9, "soc_initial": float(rng.choice([0.05, 1]))}
    pv = {"add": some(2, lambda kw: {"kw": kw}), "curtail": bool(rng.random() < 0.5)}
    return {"batteries": batteries, "pv": pv, "evs": some(4, stop)}


def study(seed):
    """Its keys, and whether its limits were squeezed. Nothing, if the witness has no schedule."""
    rng = np.random.default_rng(seed)
    site, hours = _site(rng), int(rng.choice([4, 6, 12]))
    price = rng.uniform(0.05, 0.3, hours) - 0.2 * (rng.random() < 0.25) * (rng.random(hours) < 0.4)
    table = pd.DataFrame(
        {"price": price, "load": rng.uniform(0.3, 0.9, hours), "pv": rng.random(hours)}
    )
    if rng.random() < 0.3:
        table["export_price"] = price - 0.03
    keys = {"feeder": site.feeder, "profiles": table, "horizon": {"hours": hours}}
    keys |= _devices(rng, site, hours) | {"line_ratings": False, "voltage_limits_pu": WIDE}
    if site.has_controls:
        modes = ["hold", "follow", "schedule", {"mode": "schedule", "max_moves": 2}]
        keys["controls"] = modes[rng.integers(4)]
    other = table[["load", "pv"]].assign(price=rng.uniform(0.05, 0.3, hours))
    witness = solve(**keys | {"profiles": other})
    if witness.status not in WITH_SCHEDULE:
        return keys, False  # whose own status is then counted
    squeezed = rng.random() < 0.2
    room = -rng.uniform(0, 0.03) if squeezed else rng.uniform(0.002, 0.03)
    v_pu, imported = witness.buses.v_pu, by_period(witness.substation)
    keys["voltage_limits_pu"] = [v_pu.min() - room / 3, v_pu.max() + abs(room) / 3]
    keys["substation"] = {}
    if rng.random() < 0.6:
        keys["substation"]["import_limit_kw"] = max(imported.max(), 1) * (1 + room)
    if rng.random() < 0.3:
        keys["substation"]["export_limit_kw"] = max(-imported.min(), 0) + 0.01 * site.kw
    if rng.random() < 0.25:
        keys["substation"]["demand_charge"] = rng.uniform(0.05, 1)
    if rng.random() < 0.25:
        keys["limits"] = "soft"
    if rng.random() < 0.25:
        ahead = int(rng.integers(2, hours))
        commit = int(rng.integers(1, ahead + 1))
        keys["horizon"]["receding"] = {"lookahead_hours": ahead, "commit_hours": commit}
    return keys, squeezed


def _device_faults(keys, result):
    settings, stored = keys["batteries"], result.batteries
    for given, (_, rows) in zip(settings["add"], stored.groupby("name", sort=False), strict=True):
        power, kwh = by_period(rows), given["kwh"]
        fall = np.maximum(power / settings["efficiency"], power * settings["efficiency"])
        soc = settings.get("soc_initial", 0.5) - fall.cumsum() / kwh
        if abs(power).max() > 1.001 * given["kw"] or abs(soc - 0.5).max() > 0.501:
            yield "a battery leaves its limits"
        if abs(soc * kwh - by_period(rows, "soc_kwh")).max() > 1e-3 * kwh:
            yield "a battery's charge does not follow from its power"
    for given, (_, rows) in zip(
        keys["evs"], result.flexible.groupby("name", sort=False), strict=True
    ):
        power = by_period(rows)
        plugged = np.diff(np.clip(np.arange(len(power) + 1), given["arrive"], given["depart"]))
        if abs(power.sum() / given["kwh"] - 1) > 1e-3:
            yield "a vehicle misses its energy"
        if (abs(power) > given["kw"] * (plugged + 1e-3)).any():
            yield "a vehicle charges beyond its plug"


def _replay_faults(keys, result):
    v_pu, imported = plain_replay.replay(keys["feeder"], keys["profiles"].load, result)
    table, grid = keys["profiles"], keys.get("substation", {})
    slack, (low, high) = 3e-4 * abs(imported).max() + 0.5, keys["voltage_limits_pu"]
    within = (
        low - 2e-4 <= v_pu.min() <= v_pu.max() <= high + 2e-4
        and imported.max() <= grid.get("import_limit_kw", np.inf) + slack
        and -imported.min() <= grid.get("export_limit_kw", np.inf) + slack
    )
    if result.status in ("optimal", "feasible") and not within:
        yield "the replay misses a limit"
    cost = np.maximum(table.price * imported, table.get("export_price", table.price) * imported)
    peak = grid.get("demand_charge", 0) * max(imported.max(), 0)
    power = result.batteries.groupby(["name", "period"]).p_kw.sum()
    cost += 1e-6 * max(table.price.min(), 0) * (power**2).sum() / len(cost)  # the default wear
    if abs(cost.sum() + peak - result.objective) > 3e-4 * (abs(cost).sum() + peak):
        yield "the replay costs something else"


def _easier(keys):
    yield "wider limits", keys | {"voltage_limits_pu": WIDE}
    batteries = copy.deepcopy(keys["batteries"])
    if batteries["add"] and "soc_initial" not in batteries:  # which would have to charge
        batteries["add"].append(batteries["add"][0])
        yield "another battery", keys | {"batteries": batteries}


def examine(seed):
    """The status, the faults, and remarks on local optima, which promise nothing."""
    keys, squeezed = study(seed)
    result, again, faults, remarks = solve(**keys), solve(**keys), [], []
    if (result.status, result.objective) != (again.status, again.objective):
        faults.append("two answers")
    if result.status in ("infeasible", "least_violation") and not squeezed:
        faults.append(f"false {result.status}")
    if result.status != "optimal" and not result.summary["message"]:
        faults.append("no reason")
    if result.status in WITH_SCHEDULE:
        faults += [*_device_faults(keys, result), *_replay_faults(keys, result)]
    if result.status in ("optimal", "feasible") and "receding" not in keys["horizon"]:
        for what, eased in _easier(keys):
            other = solve(**eased)
            scale = (abs(keys["profiles"].price) * abs(by_period(result.substation))).sum()
            # Under `follow`, a bound holds only for the positions that were reached.
            proven = other.status == "optimal" and keys.get("controls") != "follow"
            if other.status in ("infeasible", "least_violation"):
                faults.append(f"false {other.status} with {what}")
            elif other.status not in ("optimal", "feasible"):
                remarks.append(f"{other.status} with {what}")
            elif other.objective > result.objective + 2e-4 * scale:
                (faults if proven else remarks).append(f"dearer with {what}")
    return result.status, faults, remarks


def main(first, last):
    counts = Counter()
    for seed in range(first, last):
        try:
            status, faults, remarks = examine(seed)
        except Exception:
            status, faults, remarks = "traceback", [], []
            traceback.print_exc()
        counts.update([status, *(f"FAULT: {one}" for one in faults), *remarks])
        print(seed, status, *faults, *remarks, sep="; ", flush=True)
    print(*(f"{count:5} {what}" for what, count in counts.most_common()), sep="\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
