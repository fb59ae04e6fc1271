"""Let the circuit's own InvControls act on the plants that follow their curves."""

import numpy as np

from mpopf.case.case import Case
from mpopf.case.table import Array
from mpopf.readers.opendss.elements import CONTROLS, enabled
from mpopf.readers.opendss.engine import Engine, quoted

FLAT = "mpopf_flat"
MOST_ROUNDS = 3000
# The share of the way to its curve that a controller goes in a round. Steep curves need less.
STEPS = (0.5, 0.2, 0.05, 0.015)
_TIGHT = "voltagechangetolerance=1e-7 varchangetolerance=2e-6 activepchangetolerance=2e-6"


def controlled(case: Case) -> Array:
    """Whether OpenDSS's own controller sets each plant."""
    return case.on_curves & (case.feeder.pv.controller != "")


def controllers_of(case: Case) -> list[str]:
    return sorted({*case.feeder.pv.controller[controlled(case)]})


def plant_commands(running: Engine, case: Case, shapes: dict[str, Array]) -> list[str]:
    """Their panels get the case's power, and their inverters keep theirs at any voltage."""
    pv, rows = case.feeder.pv, np.flatnonzero(controlled(case))
    commands = [f"New XYCurve.{FLAT} npts=2 xarray=[0 1] yarray=[1 1]"] * bool(len(rows))
    for row, factors in zip(rows, case.profiles.pv.take(rows).dense(), strict=True):
        running.dss.Circuit.SetActiveElement(label := f"pvsystem.{pv.name[row]}")
        shapes[shape := f"mpopf_pv_{row + 1}"] = (
            pv.p_kw[row] * factors / running.number("pmpp") + 0j
        )
        least = 1e-9 * (running.number("%cutout") > 0)  # the shape holds the cut-out
        commands.append(
            f"Edit {quoted(label)} irradiance=1 yearly={shape} effcurve={FLAT} p-tcurve={FLAT} "
            f"%cutin={least} %cutout={least} model=1 vminpu=0.001 vmaxpu=1000"
        )
    for name in controllers_of(case):  # without storage, which gives way to the schedule
        plants = (f"pvsystem.{pv.name[row]}" for row in rows if pv.controller[row] == name)
        commands.append(f"Edit {quoted(name)} derlist={quoted(' '.join(plants))}")
    return commands


def acting_alone(running: Engine, case: Case) -> list[str]:
    """Commands after which the curves are followed closely, and no other controller acts."""
    if not (own := controllers_of(case)):
        return []
    others = [name for pair in enabled(running, CONTROLS) if (name := ".".join(pair)) not in own]
    return [
        *(f"Edit {quoted(name)} enabled=no" for name in others),
        *step_commands(own, STEPS[2]),
        f"Set controlmode=static maxcontroliter={MOST_ROUNDS}",
    ]


def step_commands(controllers: list[str], step: float) -> list[str]:
    settings = f"deltaq_factor={step} deltap_factor={step} {_TIGHT}"
    return [f"Edit {quoted(name)} {settings}" for name in controllers]


def solve_with_curves(running: Engine, controllers: list[str]) -> bool:
    """In ever smaller steps, until the controllers come to rest."""
    for step in STEPS:
        running.dss.Text.Commands("\n".join(step_commands(controllers, step)))
        running.dss.Solution.MaxControlIterations(round(40 / step))
        if running.solve():
            return True
        running("get hour")  # any command lifts the abort that follows too many rounds
    return False
