"""How far a schedule loads each transformer, against its rated power."""

import numpy as np

from mpopf.case.feeder import Feeder
from mpopf.case.table import Array
from mpopf.models.power_flow import Phasors, flow_of
from mpopf.models.problem import Problem
from mpopf.readers.notes import listed


def transformers_of(feeder: Feeder) -> Array:
    """Whether the branch above each bus has a rated power."""
    return np.isfinite(feeder.branches.nameplate).any(axis=1)


def nameplate_loading(feeder: Feeder, phasors: Phasors) -> Array:
    """In the exact power flow, [buses, K, periods]; NaN on other branches."""
    loading = flow_of(feeder, phasors, feeder.branches.nameplate).loading
    return np.where(transformers_of(feeder)[:, None, None] & phasors.converged, loading, np.nan)


def overload_notes(problem: Problem, loading: Array | None) -> list[str]:
    if loading is None:
        return []
    study, peak = problem.case.study, np.nan_to_num(loading).max(axis=(1, 2))
    order = np.argsort(-peak, kind="stable")[: (peak > 1 + study.ac_tolerance).sum()]
    names = listed(f"{problem.feeder.branches.name[bus]} ({peak[bus]:.1%})" for bus in order)
    advice = " `transformer_ratings: nameplate` holds it." * (study.transformer_ratings == "stated")
    return [f"Transformers are loaded beyond their nameplate: {names}.{advice}"] if names else []
