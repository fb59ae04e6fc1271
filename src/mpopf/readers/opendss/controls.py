"""The taps and capacitors that a circuit's controllers move, and their admittance at each step."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mpopf.case.controls import CAPACITOR, REGULATOR
from mpopf.case.table import Row
from mpopf.readers.opendss.elements import CONTROLLERS, Element, conductors, elements_named, enabled
from mpopf.readers.opendss.engine import Engine, quoted

MOST_MANUAL = 32  # the largest; utility models state taps on thousands of service transformers
_TAP_DEFAULTS = {"tap": 1.0, "mintap": 0.9, "maxtap": 1.1, "numtaps": 32}


@dataclass(frozen=True)
class Device:
    row: Row  # of `Controls`, without its bus
    controller: str
    settings: dict[int, str]  # by position


def controlled_devices(engine: Engine) -> list[Device]:
    """A transformer or capacitor may have one controller."""
    found: dict[str, Device] = {}
    for kind, name in list(enabled(engine, CONTROLLERS)):
        engine.dss.Circuit.SetActiveElement(controller := f"{kind}.{name}")
        device = (_regulator if kind == "regcontrol" else _capacitor)(engine, controller)
        if not device or found.setdefault(device.row["name"], device) is not device:
            engine.notes.add(
                "These controls are not supported, so what they switch is held", controller
            )
    return list(found.values())


def manual_taps(engine: Engine, controlled: set[str]) -> list[Device]:
    """The other transformers that have an idle RegControl, or for which the script states taps."""
    windings: dict[str, int] = {}
    codes = engine.stated_in("xfmrcode")
    for kind in ("transformer", "autotrans"):
        for name, own in engine.stated_in(kind).items():
            stated = codes.get(own.get("xfmrcode", "").lower(), {}) | own
            if keys := [key for key in _TAP_DEFAULTS if key in stated]:
                unusual = [np.flatnonzero(np.array(stated[k]) != _TAP_DEFAULTS[k]) for k in keys]
                windings[f"{kind}.{name}"] = int(np.r_[*unusual[::-1], 1][0]) + 1
    for name in engine.stated_in("regcontrol"):
        engine.dss.Circuit.SetActiveElement(f"regcontrol.{name}")
        winding, owner = round(engine.number("tapwinding")), engine.value("transformer")
        if whole := _activate(engine, owner, "transformer", "autotrans"):
            windings[whole] = winding
    kva = {
        name: engine.numbers("kvas")[0]
        for name in windings
        if name not in controlled and _activate(engine, name, name.partition(".")[0])
    }
    largest = sorted(kva, key=lambda name: (-kva[name], name))[:MOST_MANUAL]
    return [one for name in largest if (one := _tap_changer(engine, name, windings[name], ""))]


def _activate(engine: Engine, name: str, *kinds: str) -> str | None:
    """Returns the element's whole name, if it is in service."""
    name = name.lower()
    for whole in (name if name.startswith(f"{kind}.") else f"{kind}.{name}" for kind in kinds):
        if engine.dss.Circuit.SetActiveElement(whole) >= 0 and engine.dss.CktElement.Enabled():
            return whole
    return None


def _regulator(engine: Engine, controller: str) -> Device | None:
    winding, locked = round(engine.number("tapwinding")), not engine.number("maxtapchange")
    if locked or not (
        name := _activate(engine, engine.value("transformer"), "transformer", "autotrans")
    ):
        return None
    return _tap_changer(engine, name, winding, controller)


def _tap_changer(engine: Engine, name: str, winding: int, controller: str) -> Device | None:
    """Positions count from the middle of the range. A tap may stand between two of them."""
    engine(f"Edit {quoted(name)} wdg={winding}")
    engine.dss.Circuit.SetActiveElement(name)
    tap, low, high, count = map(engine.number, ("tap", "mintap", "maxtap", "numtaps"))
    if not (high > low and count >= 1):
        return None
    step, lowest = (high - low) / count, -(round(count) // 2)
    settings = {
        lowest + k: f"wdg={winding} tap={low + k * step:.12g}" for k in range(round(count) + 1)
    }
    row = {"name": name, "kind": REGULATOR, "low": lowest, "high": max(settings)}
    row |= {"held": round(lowest + (tap - low) / step, 6), "winding": winding}
    return Device(row | {"manual": not controller}, controller, settings)


def _capacitor(engine: Engine, controller: str) -> Device | None:
    name = _activate(engine, engine.value("capacitor"), "capacitor")
    if not name or len({bus for bus, _ in conductors(engine)}) > 1:
        return None
    count = round(engine.number("numsteps"))
    settings = {
        on: f"states=[{' '.join('1' * on + '0' * (count - on))}]" for on in range(count + 1)
    }
    row = {"name": name, "kind": CAPACITOR, "low": 0, "high": count, "held": steps_on(engine)}
    return Device(row | {"manual": False}, controller, settings)


def steps_on(engine: Engine) -> int:
    """Of the active capacitor."""
    return 0 if engine.dss.CktElement.IsOpen(1, 1) else round(sum(engine.numbers("states")))


def move_commands(name: str, position: float, setting: str) -> list[str]:
    """A capacitor's controller tells off from on by its terminal, so that is switched too."""
    commands = [f"Edit {quoted(name)} {setting}"]
    if name.startswith("capacitor."):
        commands.append(f"{'Close' if position else 'Open'} {quoted(name)} 1")
    return commands


def at_each_step(engine: Engine, devices: list[Device]) -> Iterator[tuple[int, int, list[Element]]]:
    """A device's place, a position, and its elements there. The devices are left moved."""
    for position in sorted({position for one in devices for position in one.settings}):
        moved = [(place, one) for place, one in enumerate(devices) if position in one.settings]
        for _, one in moved:
            for command in move_commands(one.row["name"], position, one.settings[position]):
                engine(command)
        engine.dss.Solution.BuildYMatrix(2, False)  # only this renews an element's own matrix
        for place, one in moved:
            yield place, position, elements_named(engine, one.row["name"])
