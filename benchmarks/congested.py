"""Seeded studies in which network limits bind: congested.py KIND SEED BUSES PHASES FOLDER

Limits sit where a simple peak-shaving schedule just meets them, so every study has a solution. The
data is synthetic. Nothing here uses mpopf, so the peers and the tests can start from it too.
"""

import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

Array = Any
KV, SOURCE_PU = 7.2, 1.02  # line to neutral
EFFICIENCY, RESERVE, FIRST_SOC = 0.95, 0.1, 0.5  # of every battery
KINDS = ("voltage", "ratings", "import", "feed-in", "export-cap", "all", "overvoltage", "negative")
CONVEX_KINDS = ("voltage", "ratings", "import", "feed-in", "all")


@dataclass(frozen=True)
class Congested:
    buses: pd.DataFrame  # each with the line above it and its devices; the source is bus 1
    profiles: pd.DataFrame
    study: dict[str, Any]
    phases: int
    ties: tuple[tuple[int, int, complex], ...] = ()  # two buses, and the self impedance in Ω

    def with_loops(self, ties: int, second_source: bool = False) -> "Congested":
        """They are weaker than the way to the farthest bus, so that limits still bind."""
        table, rng = self.buses, np.random.default_rng(ties)
        ohm = {1: 0j}
        for row in table.itertuples():
            ohm[row.bus] = ohm[row.parent] + complex(row.r_ohm, row.x_ohm)
        far = max(ohm, key=lambda bus: abs(ohm[bus]))
        pairs = [rng.choice(table.bus, 2, replace=False).tolist() for _ in range(ties)]
        study, weak = self.study | {"model": "ac"}, 10 * ohm[far]
        if second_source:
            source = {"bus": str(far), "angle_deg": -0.5, "r_ohm": weak.real, "x_ohm": weak.imag}
            study["sources"] = {"add": [source]}
        return replace(self, study=study, ties=tuple((*pair, 3 * ohm[far]) for pair in pairs))

    def write(self, folder: Path) -> Path:
        """An OpenDSS feeder, a table and a study, whose path is returned."""
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "feeder.dss").write_text("\n".join(_script(self)) + "\n")
        self.profiles.to_csv(folder / "profiles.csv", index=False)
        (folder / "study.yaml").write_text(json.dumps(self.study, indent=1))
        return folder / "study.yaml"

    def keys_in(self, folder: Path) -> dict[str, Any]:
        """Write it, and return the study's keys with whole paths."""
        self.write(folder)
        return self.study | {key: str(folder / self.study[key]) for key in ("feeder", "profiles")}


def mutual(phases: int) -> Array:
    """A line's impedance matrix over its self impedance."""
    return (2 * np.eye(phases) + 1) / 3


def source_phasors(phases: int) -> Array:
    return SOURCE_PU * np.exp(-2j * np.pi / 3 * np.arange(phases))


def power_flow(buses: pd.DataFrame, kva: Array, phases: int) -> tuple[Array, Array]:
    """Voltage and current phasors [buses, phases, periods], in p.u. on 1000 kVA a phase."""
    source, parent = source_phasors(phases)[:, None], buses.parent.to_numpy() - 2
    z = (buses.r_ohm + 1j * buses.x_ohm).to_numpy()[:, None, None] / KV**2 * mutual(phases)
    power = np.eye(phases)[buses.phase][:, :, None] * kva[:, None] / 1000
    voltage = source + 0 * power
    for _ in range(30):
        current = (power / voltage).conj()
        for k in range(len(buses) - 1, 0, -1):
            current[parent[k]] += current[k]
        for k in range(len(buses)):
            voltage[k] = (voltage[parent[k]] if k else source) - z[k] @ current[k]
    return voltage, current


def congested(
    kind: str, seed: int, buses: int = 100, phases: int = 1, periods: int = 48
) -> Congested:
    """Even seeds have market prices, and odd ones a time-of-use tariff."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    hour = (np.arange(periods) + 0.5) * 24 / periods
    profiles, table = _day(kind, seed, rng, hour), _feeder(kind, rng, buses)
    table["phase"] = np.random.default_rng(seed).integers(0, phases, buses)  # of all its devices
    load, sun = profiles.load.to_numpy(), profiles.pv.to_numpy()
    idle = np.outer(table.load_kw + 1j * table.load_kvar, load) - np.outer(table.pv_kw, sun)
    table[["r_ohm", "x_ohm"]] *= 1e-4
    drop = SOURCE_PU - abs(power_flow(table, idle, phases)[0]).min()
    table[["r_ohm", "x_ohm"]] *= rng.uniform(0.05, 0.08) / drop

    shaved = idle - _peak_shaving(table, idle.real.sum(axis=0), hour)
    if kind in ("voltage", "negative"):
        shaved -= 1j * np.sqrt(table[["pv_kva"]].to_numpy() ** 2 - np.outer(table.pv_kw, sun) ** 2)
    voltage, current = power_flow(table, shaved, phases)
    table["amps"] = np.inf
    if kind in ("ratings", "all"):
        peak = abs(current).max(axis=(1, 2))
        rated = (peak > 0.05 * peak[0]) & (rng.random(buses) < 0.3)
        table.loc[rated, "amps"] = 1.02 * peak[rated] * 1000 / KV
    import_kw = 1000 * (source_phasors(phases) @ current[0].conj()).real
    return Congested(table, profiles, _study(kind, phases, abs(voltage), import_kw), phases)


def _day(kind: str, seed: int, rng: np.random.Generator, hour: Array) -> pd.DataFrame:
    def bump(at: float, width: float) -> Array:
        return np.exp(-(((hour - at) / width) ** 2))

    load = 0.35 + 0.25 * bump(8, 2) + 0.65 * bump(rng.uniform(18, 20), 2.5)
    load += rng.uniform(0, 0.03, len(hour))
    if seed % 2 and kind != "negative":  # periods of a time-of-use tariff tie
        price = np.select([hour < 6, (hour > 16) & (hour < 21)], [0.08, 0.30], 0.15)
    else:
        dip = 0.16 if kind == "negative" else 0.07
        price = 0.10 + 0.06 * bump(8, 2) + 0.12 * bump(19, 2) - dip * bump(13, 3)
        price = (price + rng.uniform(-0.01, 0.01, len(hour)))[np.searchsorted(hour, np.floor(hour))]
    time = (pd.Timestamp("2026-06-15") + pd.to_timedelta(hour - hour[0], "h")).round("s")
    sun = np.maximum(np.sin(np.pi * (hour - 6) / 13), 0) ** 1.5
    return pd.DataFrame({"time": time, "price": price, "load": load, "pv": sun})


def _feeder(kind: str, rng: np.random.Generator, count: int) -> pd.DataFrame:
    bus = np.arange(2, count + 2)
    parent = [1] + [own - 1 if rng.random() < 0.7 else rng.integers(2, own) for own in bus[1:]]
    table = pd.DataFrame({"bus": bus, "parent": parent, "r_ohm": rng.uniform(0.2, 1, count)})
    table["x_ohm"] = table.r_ohm * rng.uniform(0.4, 1.8, count)
    peak_kw = 10 ** rng.uniform(2.5, 3.8)

    def spread(share: float, kw: float) -> Array:
        weight = 10 ** rng.uniform(-1, 0, count) * (rng.random(count) < share)
        weight[-1] += not weight.any()
        return kw * weight / weight.sum()

    sunny = kind in ("feed-in", "export-cap", "all", "overvoltage")
    table["load_kw"] = spread(0.8, peak_kw)
    table["load_kvar"] = 0.33 * table.load_kw
    table["pv_kw"] = spread(0.25, peak_kw * (rng.uniform(1.5, 2.2) if sunny else 0.3))
    table["pv_kva"] = 1.05 * table.pv_kw
    table["battery_kw"] = spread(0.2, peak_kw * rng.uniform(0.4, 0.9))
    table["battery_kwh"] = table.battery_kw * rng.uniform(1.5, 5, count)
    return table


def _peak_shaving(table: pd.DataFrame, net_kw: Array, hour: Array) -> Array:
    """The batteries' kW: they charge before 15:00, and cover what is above 60% of the peak."""
    step, level = 24 / len(hour), 0.6 * net_kw.max()
    out, back = np.maximum(net_kw - level, 0), np.maximum(level - net_kw, 0) * (hour < 15)
    shape = out / out.sum() - back / back.sum() / EFFICIENCY**2
    kwh = np.minimum(0.3 * table.battery_kwh, step * table.battery_kw / abs(shape).max())
    return np.outer(kwh, shape) / step


def _study(kind: str, phases: int, v_pu: Array, import_kw: Array) -> dict[str, Any]:
    low, high, substation, pv = 0.8, 1.2, {}, {}
    if kind in ("voltage", "all", "negative"):
        low = round(v_pu.min() - 1e-4, 5)
    if kind == "overvoltage":
        high = round(SOURCE_PU + 0.3 * (v_pu.max() - SOURCE_PU) + 0.02 * (phases > 1), 5)
    if kind in ("import", "all"):
        substation["import_limit_kw"] = round(1.002 * import_kw.max(), 2)
    if kind in ("feed-in", "all"):
        substation["export_price"] = 0.01
    if kind == "export-cap":
        substation["export_limit_kw"] = round(-0.5 * import_kw.min(), 2)
    if kind == "all":
        pv["reactive"] = False
    if kind not in CONVEX_KINDS:
        pv["curtail"] = True
    return {
        "feeder": "feeder.dss",
        "profiles": "profiles.csv",
        "model": "socp" if phases == 1 and kind in CONVEX_KINDS else "ac",
        "voltage_limits_pu": [low, high],
        "batteries": {"efficiency": EFFICIENCY, "terminal": "initial"},
        "substation": substation,
        "pv": pv,
    }


def _script(case: Congested) -> Iterator[str]:
    buses, phases = case.buses, case.phases

    def matrix(ohm: float) -> str:
        rows = (ohm * row[: k + 1] for k, row in enumerate(mutual(phases)))
        return " | ".join(" ".join(map(str, row)) for row in rows)

    nodes = ".1.2.3"[: 2 * phases]
    yield "Clear"
    yield (
        f"New Circuit.c bus1=1 phases={phases} basekv={KV * phases**0.5} pu={SOURCE_PU} "
        "R1=0 X1=1e-8 R0=0 X0=1e-8"
    )
    for row in buses.itertuples():
        at = f"phases=1 bus1={row.bus}.{row.phase + 1} kV={KV}"
        amps = f" normamps={row.amps}" * (row.amps < np.inf)
        yield (
            f"New Line.l{row.bus} phases={phases} bus1={row.parent}{nodes} bus2={row.bus}{nodes} "
            f"length=1{amps} rmatrix=[{matrix(row.r_ohm)}] xmatrix=[{matrix(row.x_ohm)}] "
            f"cmatrix=[{matrix(0)}]"
        )
        if row.load_kw:
            yield (
                f"New Load.d{row.bus} {at} kW={row.load_kw} kvar={row.load_kvar} model=1 "
                "vminpu=0.6 vmaxpu=1.4"
            )
        if row.pv_kw:
            yield (
                f"New PVSystem.p{row.bus} {at} kVA={row.pv_kva} Pmpp={row.pv_kw} irrad=1 "
                "%cutin=0 %cutout=0"
            )
        if row.battery_kw:
            yield (
                f"New Storage.b{row.bus} {at} kVA={row.battery_kw} kWrated={row.battery_kw} "
                f"kWhrated={row.battery_kwh} %stored={100 * FIRST_SOC:g} "
                f"%reserve={100 * RESERVE:g} %idlingkW=0"
            )
    for place, (one, other, ohm) in enumerate(case.ties):
        yield (
            f"New Line.tie{place} phases={phases} bus1={one}{nodes} bus2={other}{nodes} length=1 "
            f"rmatrix=[{matrix(ohm.real)}] xmatrix=[{matrix(ohm.imag)}] cmatrix=[{matrix(0)}]"
        )
    yield f"Set VoltageBases=[{KV * 3**0.5}]"
    yield "CalcVoltageBases"


if __name__ == "__main__":
    print(congested(sys.argv[1], *map(int, sys.argv[2:5])).write(Path(sys.argv[5])))
