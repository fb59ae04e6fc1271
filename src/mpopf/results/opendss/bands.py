"""Name the inverters that stand outside the band in which OpenDSS holds their power."""

import numpy as np

from mpopf.case.feeder import Feeder
from mpopf.readers.notes import Notes
from mpopf.readers.opendss.engine import Engine
from mpopf.results.replay import Replay


def band_notes(running: Engine, feeder: Feeder, found: Replay) -> list[str]:
    notes, buses = Notes(), feeder.buses
    for kind, devices in (("pvsystem", feeder.pv), ("storage", feeder.batteries)):
        for row in np.flatnonzero(~devices.added):
            label, bus = f"{kind}.{devices.name[row]}", devices.bus[row]
            if running.dss.Circuit.SetActiveElement(label) < 0:
                continue
            legs = found.v_limited[bus, devices.phases[row]] * buses.base_kv[bus]
            if running.number("phases") > 1:
                legs = legs * np.sqrt(3)
            elif devices.delta[row]:  # across two phases, or both legs of a centre tap
                spans = np.array([np.sqrt(3), 2]) * legs.mean()
                legs = legs * spans[abs(spans - running.number("kv")).argmin()] / legs.mean()
            own = legs / running.number("kv")
            for key, outside in (
                ("vmaxpu", own > running.number("vmaxpu")),
                ("vminpu", own < running.number("vminpu")),
            ):
                if outside.any():
                    notes.add(
                        f"Beyond their {key}, OpenDSS makes an impedance of these inverters, which "
                        "is not modelled; here they keep their power",
                        label,
                    )
    return notes.sentences()
