"""Tap changers without a controller, which move only if the study names them."""

from dataclasses import replace

import numpy as np

from mpopf.case.errors import InputError, nearest
from mpopf.case.feeder import Feeder
from mpopf.case.study import Study


def with_named_taps(feeder: Feeder, study: Study) -> Feeder:
    """The others leave `controls`, for `unnamed_taps`."""
    controls, steps = feeder.controls, feeder.steps
    named, names = getattr(study.controls, "taps", None) or (), [*map(str.lower, controls.name)]
    kept, notes = ~controls.manual | (named == "all"), feeder.notes
    if named == "all" and not controls.manual.any():
        notes += ("`controls.taps` adds nothing: no tap changer without a controller can move.",)
    for name in () if named == "all" else named:
        if name.lower() not in names:
            hint = nearest(name, controls.name)
            raise InputError(f"controls.taps: the feeder has no tap '{name}' that can move{hint}")
        kept[names.index(name.lower())] = True
    if feeder.origin.tool == "pandapower" and (kept & controls.manual).any():
        from mpopf.readers.pandapower.controls import with_steps

        steps = with_steps(feeder, kept & controls.manual).steps
    steps = steps.take(kept[steps.control])
    return replace(
        feeder,
        controls=controls.take(kept),
        steps=steps.update(control=(np.cumsum(kept) - 1)[steps.control]),
        unnamed_taps=controls.take(~kept),
        notes=notes,
    )
