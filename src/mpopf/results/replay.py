"""Replay a dispatch in pandapower or OpenDSS, on the user's own model where there is one."""

from dataclasses import dataclass

from mpopf.case.table import Array


@dataclass(frozen=True)
class Replay:
    """The tool's power flow. Periods in which it did not converge hold NaN."""

    tool: str
    v_pu: Array  # [buses, K, periods]; NaN at internal buses and missing phases
    import_kva: Array  # kW + j·kvar at each source's meter, [sources, K, periods]
    loss_kw: Array  # of all lines and transformers, [periods]
    loading: Array  # current over the feeder's rating, worst phase and end, [buses, periods]
