"""The feeders that have a name, and the settings of their papers."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpopf.case.feeder import BASE_KVA, Feeder, Origin
from mpopf.case.sizes import check_size
from mpopf.readers.shipped import shipped

NAMES = ("ieee123", "ieee123c", "lv33", "copperplate", "case33bw")
TRUNK_OHM = 0.02  # r and x of the trunk of `ieee123x1`
_FAMILY = re.compile(r"ieee123x([1-9][0-9]{0,11})")
_TADMM: dict[str, Any] = {"profiles": "paper", "batteries": {"efficiency": 1.0}}
_IEEE123 = _TADMM | {"model": "socp", "voltage_limits_pu": (0.95, 1.05)}
_SETTINGS: dict[str, dict[str, Any]] = {
    "ieee123": _IEEE123,
    "ieee123c": _IEEE123,
    "copperplate": _TADMM | {"model": "copperplate"},
    "lv33": {
        "model": "sdp",
        "objective": "exchange",
        "profiles": "paper",
        "voltage_limits_pu": (0.9, 1.1),
        "pv": {"reactive": False},
    },
    "case33bw": {"profiles": "paper"},
}


def is_builtin(name: str) -> bool:
    return name in NAMES or bool(_FAMILY.fullmatch(name))


def paper_settings(name: str) -> dict[str, Any]:
    """The study keys that a feeder's name brings; none for a file."""
    return _SETTINGS.get("ieee123" if _FAMILY.fullmatch(name) else name, {})


def builtin_scripts(name: str) -> list[Path]:
    """The files in `resources/` that a feeder is read from."""
    if _FAMILY.fullmatch(name):
        name = "ieee123"
    names = {"case33bw": [], "ieee123c": [name, "ieee123"]}.get(name, [name])
    return [shipped(f"resources/{one}.dss") for one in names]


def builtin_feeder(name: str) -> Feeder:
    if name == "case33bw":
        from pandapower.networks import case33bw

        from mpopf.readers.pandapower import read_pandapower

        feeder = read_pandapower(case33bw())
        unlimited = feeder.sources.update(import_limit_kw=np.inf, export_limit_kw=np.inf)
        return replace(feeder, name=name, sources=unlimited)  # Baran and Wu state no such limits
    if family := _FAMILY.fullmatch(name):
        return _copies(builtin_feeder("ieee123"), int(family[1]))
    from mpopf.readers.opendss import read_opendss

    feeder = read_opendss(shipped(f"resources/{name}.dss"))
    if name != "lv33":  # OpenDSS has no property for the highest charge
        feeder = replace(feeder, batteries=feeder.batteries.update(soc_max=0.95))
    hashes = {Path(file).name: digest for file, digest in feeder.origin.hashes.items()}
    return replace(feeder, origin=Origin("opendss", f"resources/{name}.dss", hashes), notes=())


def _copies(one: Feeder, count: int) -> Feeder:
    """A trunk that feeds `count` copies, whose source bus is the trunk's end."""
    each = len(one.buses) - 1
    check_size(buses=2 + count * each)

    def moved(bus: Any, copy: Any) -> Any:
        return np.where(bus > 0, bus + 1 + each * copy, 1)

    def tiled(table: Any, rows: Any) -> tuple[Any, Any]:
        copy = np.repeat(np.arange(count), len(rows))
        table = table.take(np.tile(rows, count))
        names = [f"{name}_{number + 1}" for name, number in zip(table.name, copy, strict=True)]
        return table.update(name=names), copy

    below = np.arange(1, each + 1)
    buses, copy = tiled(one.buses, below)
    head = one.buses.take([0, 0]).update(name=["source", "1"], parent=[-1, 0])
    z = TRUNK_OHM / count * (1 + 1j) * BASE_KVA / 1000 / one.buses.base_kv[0] ** 2
    trunk = one.branches.take([0]).update(name="line.trunk", ratio=1, z=z)
    buses = head.concat(buses.update(parent=moved(buses.parent, copy), x=np.nan, y=np.nan))
    devices = {}
    for kind in ("loads", "pv", "batteries"):
        table, copy = tiled(getattr(one, kind), np.arange(len(getattr(one, kind))))
        devices[kind] = table.update(bus=moved(table.bus, copy))
        if kind == "loads":
            factor = 1 + 0.05 * np.sin(copy + 1)
            devices[kind] = devices[kind].update(
                p_kw=factor * table.p_kw, q_kvar=factor * table.q_kvar
            )
    return replace(
        one,
        name=f"ieee123x{count}",
        buses=buses,
        branches=one.branches.take([0]).concat(trunk, tiled(one.branches, below)[0]),
        origin=Origin("generated", "", one.origin.hashes),
        **devices,
    )
