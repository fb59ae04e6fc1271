"""The volt-var and volt-watt curves that each InvControl gives its PV systems."""

import numpy as np

from mpopf.case.curves import as_text
from mpopf.case.table import Array, Row
from mpopf.readers.opendss.elements import conductors, enabled
from mpopf.readers.opendss.engine import Engine

# The properties that name the curves of each mode.
_CURVES = {
    "voltvar": {"volt_var": "vvc_curve1"},
    "voltwatt": {"volt_watt": "voltwatt_curve"},
    "vv_vw": {"volt_var": "vvc_curve1", "volt_watt": "voltwatt_curve"},
}
# With any other value, what the controller does depends on more than its plant's mean voltage.
_PLAIN = {
    "voltage_curvex_ref": "rated",
    "hysteresis_offset": "0",
    "rateofchangemode": "inactive",
    "monvoltagecalc": "avg",
    "monbus": "",
}
_LOWEST, _HIGHEST = 0.0, 3.0  # p.u., to which a curve is drawn on
NOT_FOLLOWED = "are not supported, so their plants are scheduled like any others"


def read_controllers(engine: Engine) -> dict[str, Row]:
    """For each plant that has one that is modelled, by its label: the controller's settings."""
    found: dict[str, list[Row]] = {}
    for name in [name for _, name in enabled(engine, {"invcontrol"})]:
        engine.dss.Circuit.SetActiveElement(label := f"invcontrol.{name}")
        keys = "mode", "combimode", "derlist", "refreactivepower", "voltwattyaxis", *_PLAIN
        own = {key: engine.value(key).lower() for key in (*keys, *_CURVES["vv_vw"].values())}
        mode, devices = own["combimode"] or own["mode"], own["derlist"].strip("[] ")
        odd = [f"{key}={own[key]}" for key, plain in _PLAIN.items() if own[key] != plain]
        if mode not in _CURVES or not all(own[key] for key in _CURVES[mode].values()):
            odd = [f"mode={mode or 'none'}" + " and no curve" * (mode in _CURVES)]
        if odd:
            engine.notes.add(f"Controls with {odd[0]} {NOT_FOLLOWED}", label)
            continue
        own |= {kind: _points(engine, own[key], kind) for kind, key in _CURVES[mode].items()}
        for device in devices.replace(",", " ").split():
            found.setdefault(device, []).append(own | {"controller": label})
            if device.startswith("storage."):
                engine.notes.add("The schedule replaces the InvControl of", device)
    shared = {one["controller"] for own in found.values() if len(own) > 1 for one in own}
    for label in sorted(shared):
        engine.notes.add(f"Controls that share a plant {NOT_FOLLOWED}", label)
    return {device: own[0] for device, own in found.items() if own[0]["controller"] not in shared}


def _points(engine: Engine, name: str, kind: str) -> str:
    """An XYCurve goes on straight beyond its ends, but a plant's output stops at zero."""
    engine.dss.XYCurves.Name(name)
    points: Array = np.c_[engine.dss.XYCurves.XArray(), engine.dss.XYCurves.YArray()]
    if len(points) < 2 or (np.diff(points[:, 0]) <= 0).any():
        return as_text(points)
    for end, inner, voltage in ((0, 1, _LOWEST), (-1, -2, _HIGHEST)):
        run, rise = points[end] - points[inner]
        if rise and (voltage - points[end, 0]) * run > 0:
            points[end] = voltage, points[end, 1] + (voltage - points[end, 0]) * rise / run
    if kind == "volt_watt":
        x, y = points.T
        (k,) = np.nonzero(y[:-1] * y[1:] < 0)
        zeros = np.c_[x[k] - y[k] * (x[k + 1] - x[k]) / (y[k + 1] - y[k]), 0 * k]
        points = np.maximum(np.insert(points, k + 1, zeros, axis=0), 0)
    return as_text(points)


def curve_columns(engine: Engine, label: str, controller: Row) -> Row:
    """Of the active plant. `v_nominal` is in kV.

    OpenDSS senses each phase's voltage to earth, however the plant is connected.
    """
    number, count = engine.number, engine.dss.CktElement.NumPhases()
    nodes = [node for _, node in conductors(engine)]
    if nodes[count:] and nodes[count] > 0:
        engine.notes.add("As in OpenDSS, the curves act on the voltage to earth at", label)
    watt_base = {
        "pmpppu": number("pmpp"),
        "pctpmpppu": number("pmpp") * number("%pmpp") / 100,
        "kvaratingpu": number("kva"),
    }
    of_most = controller["refreactivepower"] == "varmax"
    if engine.value("pfpriority").lower() == "yes":
        engine.notes.add("Under a curve, PFPriority is taken as priority for var at", label)
    return {key: controller.get(key, "") for key in ("volt_var", "volt_watt", "controller")} | {
        "var_base": (number("kvarmax"), number("kvarmaxabs")) if of_most else np.nan,
        "watt_base": watt_base.get(controller["voltwattyaxis"], np.nan),
        "sensed": np.isin([1, 2, 3], nodes[:count]),
        "v_nominal": number("kv") / (np.sqrt(3) if count > 1 else 1),
        "curves_act": engine.run.control_mode != "off",
    }
