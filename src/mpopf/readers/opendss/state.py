"""The state in which a script leaves its circuit, and the snapshot that is solved from there."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from mpopf.case.errors import InputError
from mpopf.readers.opendss.elements import CONTROLLERS, CONTROLS, enabled
from mpopf.readers.opendss.engine import HUNTING_ROUNDS, Engine, quoted
from mpopf.readers.opendss.library import DSSException
from mpopf.readers.opendss.run import GENERAL_TIME, SHAPE_CLASSES, SNAPSHOT, TIMED_MODES, Run

CONTROLS_UNSETTLED = 485  # the number of OpenDSS's error "Max Control Iterations Exceeded"
SWITCHING = {"swtcontrol", "fuse", "relay", "recloser"}
_FREQUENCY_OPTIONS = ("defaultbasefrequency", "basefrequency", "frequency")


def read_run(engine: Engine) -> None:
    """Set `engine.run`, after the script. Nothing is solved."""
    if not engine.dss.Basic.NumCircuits():
        raise InputError("the script defines no circuit; give the master file")
    solution = engine.dss.Solution
    mode = solution.ModeID().lower()
    if mode not in (SNAPSHOT, GENERAL_TIME, *TIMED_MODES):
        engine.notes.add("This mode is not modelled, and counts as a snapshot", mode)
        change_mode(engine, mode := SNAPSHOT)
    engine("set emergvminpu=0")  # OpenDSS solves nothing unless it is below normvminpu
    chosen = engine("get loadshapeclass").lower()
    engine.run = Run(
        mode,
        chosen if mode == GENERAL_TIME and chosen in SHAPE_CLASSES else TIMED_MODES.get(mode, ""),
        0.0 if mode == "peakday" else solution.DblHour(),
        1.0 if mode == SNAPSHOT else solution.StepSize() / 3600,
        engine("get controlmode").lower(),
        solution.Convergence(),
    )
    if not engine.run.step_hours > 0:
        raise InputError(f"{engine.options.get('stepsize', 'the script')}: stepsize must exceed 0")
    _check_sources(engine)


def _check_sources(engine: Engine) -> None:
    """OpenDSS solves without complaint where a source gives nothing."""
    hertz = engine.dss.Solution.Frequency()
    for _, name in enabled(engine, {"vsource"}):
        if abs((own := engine.number("frequency")) - hertz) > 1e-3:
            lines = [
                f"{engine.options[key]} sets {key}, so "
                for key in _FREQUENCY_OPTIONS
                if key in engine.options
            ]
            raise InputError(
                f"{''.join(lines[:1])}OpenDSS solves at {hertz:g} Hz and finds 0 V, as "
                f"vsource.{name} has {own:g} Hz; set DefaultBaseFrequency before New Circuit"
            )
        if not engine.number("pu") > 0:
            raise InputError(f"vsource.{name} has no voltage, so OpenDSS finds 0 V; set its pu")


def change_mode(engine: Engine, mode: str, kept: set[str] = CONTROLLERS | SWITCHING) -> None:
    """A new mode resets all controls. What those of the kinds `kept` move stays as it is."""
    positions = position_commands(engine, moved_by(engine, kept))
    engine.dss.Text.Commands("\n".join([f"set mode={mode}", *positions]))


def settle(engine: Engine) -> None:
    """Solve one snapshot with the circuit's own controls, then hold them there."""
    try:
        if engine.run.timed:
            change_mode(engine, SNAPSHOT)
        saved = position_commands(engine) if engine.run.timed else []
        # A power flow that runs out of iterations would leave the controls halfway, with no error.
        iterations = max(engine.dss.Solution.MaxIterations(), 100)
        engine(f"set loadmodel=powerflow maxiterations={iterations}")
        engine("solve")
    except DSSException as error:
        if error.args[0] != CONTROLS_UNSETTLED:
            raise InputError(f"OpenDSS cannot solve the circuit: {error.args[-1]}") from error
        # A controller may go on acting while nothing moves, such as at the end of its range.
        names = ", ".join(_hunting(engine) or map(".".join, enabled(engine, CONTROLS)))
        if not engine.run.timed:
            raise InputError(
                f"in the circuit as saved, the controls of {names} hunt; widen their band, or "
                "raise maxcontroliter if they only need more steps"
            ) from error
        # The script's own run never meets this snapshot.
        engine.notes.add("In a snapshot these hunt, so all controls are held as saved", names)
        engine.dss.Text.Commands("\n".join(saved))
    engine("set controlmode=off maxiterations=100")
    if not engine.solve():
        raise InputError("the power flow of OpenDSS does not converge on the circuit as saved")
    if not np.any(engine.dss.Circuit.AllBusVMag()):
        raise InputError("OpenDSS finds 0 V at every bus of the circuit as saved")


def _hunting(engine: Engine) -> list[str]:
    """The regulators and capacitors that go on moving."""
    seen: dict[str, set[Any]] = {}
    for _ in range(HUNTING_ROUNDS):
        engine.control_round()
        for one in engine.dss.RegControls:
            seen.setdefault(f"transformer.{one.Transformer()}", set()).add(one.TapNumber())
        for one in engine.dss.Capacitors:
            seen.setdefault(f"capacitor.{one.Name()}", set()).add(tuple(one.States()))
    return [name for name, positions in seen.items() if len(positions) > 1]


def moved_by(engine: Engine, kinds: set[str]) -> list[str]:
    """The elements that the controls of these kinds move."""
    moved: dict[str, None] = {}
    for kind, _ in enabled(engine, kinds):
        if kind in SWITCHING:
            name = engine.value("switchedobj")
        else:
            name = engine.value(owner := "transformer" if kind == "regcontrol" else "capacitor")
            name = (
                name if name.lower().startswith((f"{owner}.", "autotrans.")) else f"{owner}.{name}"
            )
        moved[name.lower()] = None
    return list(moved)


def position_commands(engine: Engine, names: Iterable[str] | None = None) -> list[str]:
    """Commands that put these elements, or all that controls move, where they are now."""
    names = moved_by(engine, CONTROLLERS | SWITCHING) if names is None else names
    return [command for name in names for command in _position(engine, name)]


def _position(engine: Engine, name: str) -> Iterator[str]:
    circuit, element = engine.dss.Circuit, engine.dss.CktElement
    if circuit.SetActiveElement(name) < 0:
        name = name.replace("transformer.", "autotrans.", 1)
        if circuit.SetActiveElement(name) < 0:
            return
    kind = name.partition(".")[0]
    if setting := {"transformer": "taps", "autotrans": "taps", "capacitor": "states"}.get(kind):
        yield f"Edit {quoted(name)} {setting}={engine.value(setting)}"
    for terminal in range(1, element.NumTerminals() + 1):
        yield f"Close {quoted(name)} {terminal}"
        for phase in range(1, element.NumPhases() + 1):
            if element.IsOpen(terminal, phase):
                yield f"Open {quoted(name)} {terminal} {phase}"
