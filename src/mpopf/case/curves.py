"""Which plants follow their volt-var and volt-watt curves, and what a curve must be like."""

import json

import numpy as np

from mpopf.case.feeder import PV
from mpopf.case.keys.devices import PlantCurves
from mpopf.case.study import Study
from mpopf.case.table import Array


def following(pv: PV, study: Study) -> Array:
    """Whether the study lets each plant follow its curves."""
    mode = getattr(study.controls, "mode", study.controls)
    acts = pv.curves_act if mode is None else mode != "hold"
    return pv.has_curve & acts & (not study.pv.overrule_curves)


def as_text(points: Array | tuple[tuple[float, float], ...]) -> str:
    """A curve as `PV` holds it."""
    return json.dumps(np.asarray(points, float).tolist()) if len(points) else ""


def points_of(text: str) -> Array:
    """The voltages, and the shares."""
    return np.transpose(json.loads(text))


def with_curves(pv: PV, keys: PlantCurves | None) -> PV:
    """Plants that a study adds. They sense the voltage across their own legs."""
    if not keys:
        return pv
    return pv.update(
        volt_var=as_text(keys.volt_var),
        volt_watt=as_text(keys.volt_watt),
        var_base=pv.kva[:, None],
        watt_base=pv.p_kw,
        sensed=pv.phases,
        sensed_delta=pv.delta,
        sensed_to_earth=pv.to_earth,
        v_nominal=np.where(pv.delta, np.sqrt(3), 1.0),
    )
