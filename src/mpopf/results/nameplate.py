"""How far a schedule loads each transformer, against its rated power."""

from dataclasses import replace

import numpy as np

from mpopf.case.case import Dispatch
from mpopf.case.table import Array
from mpopf.models.operating_point import power_flow
from mpopf.models.power_flow import flow_of
from mpopf.models.problem import Problem
from mpopf.readers.notes import listed

TOLERANCE = 1e-6  # p.u.; on an ungrounded section, rounding keeps the sweeps from a finer one


def nameplate_loading(problem: Problem, dispatch: Dispatch) -> Array | None:
    """In the exact power flow, [buses, K, periods]; NaN on other branches."""
    feeder, branches = problem.feeder, problem.feeder.branches
    transformers = np.isfinite(branches.nameplate).any(axis=1)
    if not transformers.any():
        return None
    phasors = power_flow(problem, dispatch, TOLERANCE)
    rated = replace(feeder, branches=branches.update(rating=branches.nameplate))
    loading = flow_of(rated, phasors).loading
    return np.where(transformers[:, None, None] & phasors.converged, loading, np.nan)


def overload_notes(problem: Problem, loading: Array | None) -> list[str]:
    if loading is None:
        return []
    study, peak = problem.case.study, np.nan_to_num(loading).max(axis=(1, 2))
    order = np.argsort(-peak, kind="stable")[: (peak > 1 + study.ac_tolerance).sum()]
    names = listed(f"{problem.feeder.branches.name[bus]} ({peak[bus]:.1%})" for bus in order)
    advice = " `transformer_ratings: nameplate` holds it." * (study.transformer_ratings == "stated")
    return [f"Transformers are loaded beyond their nameplate: {names}.{advice}"] if names else []
