"""What a penalty rule or a splitting from outside the package builds on. See docs/extending.md."""

from mpopf.kernels.ipm.inverter import ProximalTerm
from mpopf.methods.admm.penalty import PenaltyRule, Progress
from mpopf.methods.admm.splitting import Splitting
from mpopf.methods.registry import register
from mpopf.methods.storage_step import best_schedule, nearest_schedule

Pull = ProximalTerm  # its first name

__all__ = [
    "PenaltyRule",
    "Progress",
    "ProximalTerm",
    "Pull",
    "Splitting",
    "best_schedule",
    "nearest_schedule",
    "register",
]
