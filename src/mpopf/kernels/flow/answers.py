"""What plants with curves give at given voltages, and the slopes of that."""

from typing import NamedTuple

from mpopf.kernels.curve_law import answer
from mpopf.kernels.runtime.jit import In, Out, Part, kernel
from mpopf.kernels.runtime.lanes import LANES
from mpopf.kernels.runtime.records import cells, load, rows, store


class Answers(NamedTuple):
    """[plants, voltages]"""

    p: Out
    q: Out
    p_slope: Out
    q_slope: Out


@kernel
def write_answers(part: Part, laws: In, points: In, offers: In, u: In, out: Answers) -> None:
    """Its items are plants. Each has one offer, as OFFER_CELLS cells of lanes."""
    for k in range(part.start, part.stop):
        for first in range(0, u.shape[1], LANES):
            found = answer(rows(laws, 0)[k], rows(points, 0), cells(offers, k), load(u, k, first))
            store(out.p, k, first, found.power[0])
            store(out.q, k, first, found.power[1])
            store(out.p_slope, k, first, found.slope[0])
            store(out.q_slope, k, first, found.slope[1])
