"""The taps and capacitors that a circuit's controllers move, and their admittance at each step."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from mpopf.case.controls import CAPACITOR, REGULATOR
from mpopf.case.table import Row
from mpopf.readers.opendss.elements import Element, conductors, elements_named, enabled
from mpopf.readers.opendss.engine import Engine, quoted

CONTROLLERS = {"regcontrol", "capcontrol"}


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
    engine(f"Edit {quoted(name)} wdg={winding}")
    engine.dss.Circuit.SetActiveElement(name)
    tap, low, high, count = map(engine.number, ("tap", "mintap", "maxtap", "numtaps"))
    if not (high > low and count >= 1):
        return None
    step = (high - low) / count
    held = round((tap - (low + high) / 2) / step)
    # A controller moves the tap by whole steps from where it stands.
    down, up = (max(math.floor(room / step + 1e-6), 0) for room in (tap - low, high - tap))
    settings = {held + k: f"wdg={winding} tap={tap + k * step:.12g}" for k in range(-down, up + 1)}
    row = {"name": name, "kind": REGULATOR, "low": held - down, "high": held + up, "held": held}
    return Device(row | {"winding": winding}, controller, settings)


def _capacitor(engine: Engine, controller: str) -> Device | None:
    name = _activate(engine, engine.value("capacitor"), "capacitor")
    if not name or len({bus for bus, _ in conductors(engine)}) > 1:
        return None
    count = round(engine.number("numsteps"))
    settings = {
        on: f"states=[{' '.join('1' * on + '0' * (count - on))}]" for on in range(count + 1)
    }
    row = {"name": name, "kind": CAPACITOR, "low": 0, "high": count, "held": steps_on(engine)}
    return Device(row, controller, settings)


def steps_on(engine: Engine) -> int:
    """Of the active capacitor."""
    return 0 if engine.dss.CktElement.IsOpen(1, 1) else round(sum(engine.numbers("states")))


def move_commands(name: str, position: int, setting: str) -> list[str]:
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
