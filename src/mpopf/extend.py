"""What a penalty rule or a splitting from outside the package builds on. See docs/extending.md."""

from mpopf.methods.admm.penalty import PenaltyRule, Progress
from mpopf.methods.admm.splitting import Splitting
from mpopf.methods.batteries import best_schedule, nearest_schedule
from mpopf.methods.periods import Pull
from mpopf.methods.registry import register

__all__ = [
    "PenaltyRule",
    "Progress",
    "Pull",
    "Splitting",
    "best_schedule",
    "nearest_schedule",
    "register",
]
