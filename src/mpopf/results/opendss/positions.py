"""Commands that put taps, capacitors and switches where the feeder was read with them."""

from collections.abc import Iterator

from mpopf.readers.opendss.elements import enabled
from mpopf.readers.opendss.engine import Engine, quoted

_SWITCHING = {"swtcontrol", "fuse", "relay", "recloser"}


def position_commands(running: Engine) -> list[str]:
    """Of a settled circuit. They belong after a change of mode, which resets the controls."""
    moved: dict[str, None] = {}
    for kind, _ in enabled(running, {"regcontrol", "capcontrol", *_SWITCHING}):
        if kind in _SWITCHING:
            name = running.value("switchedobj")
        else:
            name = running.value(owner := "transformer" if kind == "regcontrol" else "capacitor")
            name = (
                name if name.lower().startswith((f"{owner}.", "autotrans.")) else f"{owner}.{name}"
            )
        moved[name.lower()] = None
    return [command for name in moved for command in _position(running, name)]


def _position(running: Engine, name: str) -> Iterator[str]:
    circuit, element = running.dss.Circuit, running.dss.CktElement
    if circuit.SetActiveElement(name) < 0:
        name = name.replace("transformer.", "autotrans.", 1)
        if circuit.SetActiveElement(name) < 0:
            return
    kind = name.partition(".")[0]
    if setting := {"transformer": "taps", "autotrans": "taps", "capacitor": "states"}.get(kind):
        yield f"Edit {quoted(name)} {setting}={running.value(setting)}"
    for terminal in range(1, element.NumTerminals() + 1):
        yield f"Close {quoted(name)} {terminal}"
        for phase in range(1, element.NumPhases() + 1):
            if element.IsOpen(terminal, phase):
                yield f"Open {quoted(name)} {terminal} {phase}"
