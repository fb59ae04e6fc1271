"""How much memory DDP needs. It keeps the factors of every period, which tADMM does not."""

from mpopf.cores import FEW_BYTES, free_bytes
from mpopf.models.problem import Problem

# In a period, measured on the benchmark's cases and rounded up.
BYTES_PER_BUS, BYTES_PER_SQUARED_PHASES, BYTES_PER_DEVICE = 600, 450, 1500
MOST_BYTES = 8e9  # that it may take unasked


def fits(problem: Problem) -> bool:
    feeder = problem.feeder
    each = BYTES_PER_BUS * len(feeder.buses)
    each += BYTES_PER_DEVICE * (len(feeder.batteries) + len(feeder.pv))
    tied = 4 * feeder.buses.phases[feeder.buses.twin >= 0].sum()  # the loops' unknowns
    each += 8 * tied * (tied + 2 * len(feeder.batteries))
    if feeder.phase_count > 1 or not problem.model.convex:
        each += BYTES_PER_SQUARED_PHASES * (feeder.buses.phases.sum(axis=1) ** 2).sum()
    needed = each * problem.periods
    return needed <= FEW_BYTES or needed <= min(MOST_BYTES, free_bytes())
