"""The ratings that a script states. OpenDSS gives every element one, which is mostly a default."""

import numpy as np

from mpopf.case.feeder import PHASES
from mpopf.readers.opendss.engine import Engine

DEFAULT_AMPS = 400.0


class Ratings:
    """Each method is for the active element, and returns infinity if nothing is stated."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._line_codes, self._transformer_codes = map(engine.stated_in, ("linecode", "xfmrcode"))
        self._wires, self._geometries = map(engine.stated_in, ("wiredata", "linegeometry"))

    def amps(self, kind: str, name: str) -> float:
        engine = self._engine
        amps = engine.dss.CktElement.NormalAmps()
        if kind == "line" and (amps != DEFAULT_AMPS or f"line.{name}" in engine.rated):
            return amps if amps > 0 else np.inf
        if kind != "line" and engine.lumped_matrix:
            return amps if amps > 0 and f"{kind}.{name}" in engine.rated else np.inf
        own = engine.stated()
        # A line takes its code's ratings as if it stated them itself, defaults and all.
        stated = self._line_codes.get(own.get("linecode", "").lower(), own)
        if "normamps" in stated or "geometry" in own:
            return amps if amps > 0 else np.inf
        seasons = own.get("ratings") or [0]
        return (
            seasons[0] if seasons[0] > 0 and (seasons[0] != amps or "ratings" in stated) else np.inf
        )

    def neutral_amps(self, nodes: list[tuple[str, int]], amps: float) -> float:
        """Of a line that is rated `amps`: the rating of its neutral's own wire, if it has one."""
        places = [k % (len(nodes) // 2) for k, (_, node) in enumerate(nodes) if node > PHASES]
        if not (places and self._wires):
            return amps
        own = self._engine.stated()
        layout = self._geometries.get(own.get("geometry", "").lower(), own)
        wires = layout.get("conductors") or layout.get("wires") or ()
        name = wires[places[0]].lower().rpartition(".")[2] if places[0] < len(wires) else ""
        stated = self._wires.get(name, {}).get("normamps", 0)
        return stated if stated > 0 else amps

    def kva(self) -> float:
        own = self._engine.stated()
        stated = own | self._transformer_codes.get(own.get("xfmrcode", "").lower(), {})
        kva = self._engine.number("normhkva") if "normhkva" in stated else 0
        kva = kva or (own.get("ratings") or stated.get("ratings") or [0])[0]
        return kva if kva > 0 else np.inf
