"""What pandapower or OpenDSS makes of a dispatch."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mpopf.case.feeder import Feeder
from mpopf.case.table import Array
from mpopf.models.limits import Limited


@dataclass(frozen=True)
class Replay:
    """The tool's power flow. Periods in which it did not converge hold NaN."""

    tool: str
    v_pu: Array  # [buses, K, periods]; NaN at internal buses and missing phases
    v_limited: Array  # the same, but between phases on an ungrounded bus
    import_kva: Array  # kW + j·kvar at each source's meter, [sources, K, periods]
    loss_kw: Array  # of all lines and transformers, [periods]
    loading: Array  # current over the feeder's rating, worst phase and end, [buses, periods]
    unbalance: Array | None = None  # [buses, periods], on an unbalanced feeder
    notes: list[str] = field(default_factory=list)  # on what only this power flow shows

    @property
    def limited(self) -> Limited:
        return Limited(self.v_limited, self.loading, self.import_kva.sum(axis=1), self.unbalance)

    @classmethod
    def blank(cls, tool: str, feeder: Feeder, periods: int) -> "Replay":
        buses, phase_count = feeder.buses.phases.shape
        return cls(
            tool,
            v_pu=np.full((buses, phase_count, periods), np.nan),
            v_limited=np.full((buses, phase_count, periods), np.nan),
            import_kva=np.full((len(feeder.sources), phase_count, periods), np.nan, complex),
            loss_kw=np.full(periods, np.nan),
            loading=np.full((buses, periods), np.nan),
            unbalance=np.full((buses, periods), np.nan) if phase_count > 1 else None,
        )


@dataclass(frozen=True)
class OwnRun:
    """The tool's run of the file's own time series, with its own controllers and storage idle."""

    flow: Replay
    load_kva: Array  # kW + j·kvar of all loads at their voltages, [periods]
    pv_kva: Array
    mode: str = ""  # where the tool has several
    others: tuple["OwnRun", ...] = ()  # in further modes, if the file does not say which it means

    @classmethod
    def blank(cls, tool: str, feeder: Feeder, periods: int) -> "OwnRun":
        load_kva, pv_kva = np.full((2, periods), np.nan, complex)
        return cls(Replay.blank(tool, feeder, periods), load_kva, pv_kva)


class Followed(NamedTuple):
    """What the tool's own controllers do under a dispatch."""

    positions: Array  # [controls, periods]
    hunting: tuple[str, ...]  # those that never came to rest in some period
