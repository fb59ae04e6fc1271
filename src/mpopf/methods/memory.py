"""How much memory a method needs. Refusals, `auto` and a cluster's requests all go by this."""

from typing import NamedTuple

from mpopf.case.case import Case
from mpopf.case.errors import InputError
from mpopf.case.model import Model
from mpopf.case.sizes import LEAST_BYTES
from mpopf.cores import FEW_BYTES, free_bytes
from mpopf.methods.names import ADMM

# Bytes in a period, with the AC check and the result's tables: measured on the benchmark's cases,
# and rounded up. A refusal goes by an estimate over SPREAD, and a request by one times SPREAD.
SPREAD = 3
NODE, CONIC_NODE = SPREAD * LEAST_BYTES, 12_000
SEMIDEFINITE_PAIR = 75_000  # for each ordered pair of a bus's phases
DDP_BUS, DDP_SQUARED_PHASES, DDP_DEVICE, CANDIDATE = 600, 450, 1500, 4500
MOST_UNASKED = 8e9  # bytes of a solve that can be done without


class Size(NamedTuple):
    periods: int
    nodes: int
    buses: int
    devices: int
    squared_phases: int = 0  # summed over the buses, where the model holds phasors
    loop_entries: int = 0  # of the dense matrices that close the loops
    semidefinite: bool = False

    @classmethod
    def of(cls, case: Case, model: Model) -> "Size":
        feeder, unbalanced = case.feeder, case.feeder.phase_count > 1
        phases, stores = feeder.buses.phases.sum(axis=1), len(feeder.batteries)
        tied = 4 * int(phases[feeder.buses.twin >= 0].sum()) if feeder.meshed else 0
        return cls(
            case.profiles.periods,
            int(phases.sum()),
            len(phases),
            stores + len(feeder.pv),
            int(phases @ phases) if unbalanced or not model.convex else 0,
            tied * (tied + 2 * stores),
            unbalanced and model == Model.SDP,
        )

    def bytes(self, method: str) -> float:
        """`ddp` keeps the factors of every period, which tADMM does not."""
        each = NODE * self.nodes
        if method == "centralized":
            pairs = self.semidefinite * (self.squared_phases - self.nodes)
            each = CONIC_NODE * self.nodes + SEMIDEFINITE_PAIR * pairs
        elif method == "ddp":
            factors = DDP_BUS * self.buses + DDP_SQUARED_PHASES * self.squared_phases
            each = max(each, factors + DDP_DEVICE * self.devices + 8 * self.loop_entries)
        return float(each) * self.periods


def fits(case: Case, model: Model, method: str) -> bool:
    """For a solve that the user has not asked for."""
    needed = Size.of(case, model).bytes(method)
    return needed <= FEW_BYTES or needed <= min(MOST_UNASKED, free_bytes())


def check_memory(case: Case, method: str, ranks: int) -> None:
    """Refuse a study that cannot fit, before hours are spent on it.

    A receding horizon needs its method's memory only for a window.
    """
    size = Size.of(case, case.model)
    needed = size.bytes(ADMM if case.study.horizon.receding else method) / SPREAD / ranks
    if needed > FEW_BYTES and needed > (free := free_bytes()):
        lighter = f", or use {ADMM}" if size.bytes(ADMM) / SPREAD < free else ""
        _refuse(case, f"{size.nodes:,} nodes", needed, free, lighter)


def check_candidates(case: Case, count: int, method: str) -> None:
    """Only `ddp` and `centralized` hold sizes."""
    size = Size.of(case, case.model)
    needed = size.bytes("centralized" if method == "centralized" else "ddp")
    needed = (needed + CANDIDATE * float(count) * size.periods) / SPREAD
    if needed > FEW_BYTES and needed > (free := free_bytes()):
        _refuse(case, f"{count:,} candidates", needed, free, ", or list fewer buses")


def _refuse(case: Case, what: str, needed: float, free: float, otherwise: str) -> None:
    span, remedy = f"{case.profiles.periods:,} periods", "shorten the horizon"
    if tree := case.profiles.scenarios:
        span, remedy = f"{len(tree):,} scenarios of {tree.length:,} periods", "give fewer scenarios"
    raise InputError(
        f"{what} over {span} need about {needed / 1e9:.2g} GB of memory or more, but "
        f"{max(free, 0) / 1e9:.2g} GB of what was granted are free. Ask for more memory, or "
        f"{remedy}{otherwise}"
    )
