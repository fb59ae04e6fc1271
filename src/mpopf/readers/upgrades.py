"""Lines and transformers at a higher rating."""

from dataclasses import replace

import numpy as np

from mpopf.case.case import Case
from mpopf.case.errors import InputError, nearest
from mpopf.case.feeder import BASE_KVA, Feeder
from mpopf.case.keys.planning import Upgrade
from mpopf.case.table import Array

Bought = tuple[Upgrade, ...]


def branch_of(feeder: Feeder, upgrade: Upgrade) -> Array:
    """The buses below it. OpenDSS's names may be given without their class."""
    names, wanted = feeder.branches.name, upgrade.branch.lower()
    for spelt in (
        names,
        [name.lower() for name in names],
        [n.lower().partition(".")[2] for n in names],
    ):
        if len(found := np.flatnonzero(np.isin(np.array(spelt, object), [upgrade.branch, wanted]))):
            return found
    hint = nearest(upgrade.branch, [name for name in names if name])
    raise InputError(f"invest.upgrades: the feeder has no branch '{upgrade.branch}'{hint}")


def upgraded(case: Case, bought: Bought) -> Case:
    feeder, branches = case.feeder, case.feeder.branches
    if not bought:
        return case
    factor = np.ones(len(feeder.buses))
    for upgrade in bought:
        buses = branch_of(feeder, upgrade)
        phases = feeder.buses.live[buses].sum()
        current, own = upgrade.kva / BASE_KVA / phases, branches.rating[buses]
        if not np.isfinite(own).any():
            raise InputError(
                f"invest.upgrades: the study holds no rating of '{upgrade.branch}' that could be "
                "raised; see line_ratings and transformer_ratings"
            )
        if current <= own.min():
            raise InputError(
                f"invest.upgrades: '{upgrade.branch}' is rated {own.min() * BASE_KVA * phases:.6g} "
                f"kVA already, which is no less than {upgrade.kva:g}"
            )
        factor[buses] = np.maximum(factor[buses], current / own.min())
    rating, nameplate = (factor[:, None] * one for one in (branches.rating, branches.nameplate))
    branches = branches.update(rating=rating, nameplate=nameplate)
    return replace(case, feeder=replace(feeder, branches=branches), upgraded=factor)
