"""Read a pandapower net, from its JSON file or as an object."""

import hashlib
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import Feeder, Origin
from mpopf.readers.notes import Notes
from mpopf.readers.pandapower.characteristics import apply_capability_curves
from mpopf.readers.pandapower.checks import check, check_tables, phase_count_of
from mpopf.readers.pandapower.controllers import keep_controllers
from mpopf.readers.pandapower.controls import with_steps
from mpopf.readers.pandapower.elements import remember_elements
from mpopf.readers.pandapower.feeder import feeder_of
from mpopf.readers.pandapower.gens import replace_gens
from mpopf.readers.pandapower.json_format import dump
from mpopf.readers.pandapower.kept import KeptNet
from mpopf.readers.pandapower.layout import lay_out
from mpopf.readers.pandapower.net import Net, content_of, inputs_of, net_of, quiet
from mpopf.readers.pandapower.series import read_series
from mpopf.readers.pandapower.unread import unread_notes
from mpopf.readers.text import read_bytes

__all__ = ["read_pandapower"]


def read_pandapower(net_or_path: Net | str | os.PathLike[str]) -> Feeder:
    """The user's net is never changed, and nothing that a file names is imported or run."""
    if isinstance(net_or_path, str | os.PathLike):
        path = Path(net_or_path)
        content = read_bytes(path)
        feeder = _read(content_of(content, str(path)), path.stem, str(path))
        hashes = {str(path): hashlib.sha256(content).hexdigest()}
    elif isinstance(net_or_path, dict) and "bus" in net_or_path:
        feeder = _read(inputs_of(net_or_path), str(net_or_path.get("name") or "pandapower"), "net")
        digest = hashlib.sha256(feeder.origin.model.encode())
        for shape in feeder.shapes.values():  # which its JSON leaves out
            for part in (
                shape.p,
                shape.q,
                np.r_[shape.step_hours, shape.hours],
                shape.start.encode(),
            ):
                digest.update(bytes(part))
        hashes = {"net": digest.hexdigest()}
    else:
        raise InputError(f"expected a pandapower net, not a {type(net_or_path).__name__}")
    return replace(feeder, origin=replace(feeder.origin, hashes=hashes))


def _read(source: dict[str, Any], name: str, label: str) -> Feeder:
    with quiet():
        notes, net = Notes(), net_of(source, label)
        check_tables(net)
        unread_notes(source, remember_elements(net), notes)
        apply_capability_curves(source, net, notes)
        replace_gens(net, notes)
        check(net, notes)
        series = read_series(source, net, notes)
        keep_controllers(source, net, notes)
        layout = lay_out(net, phase_count_of(net), notes)
        feeder = feeder_of(net, layout, name, series, notes)
        kept = KeptNet(dump(inputs_of(net)))
        kept.net, kept.layout = net, layout
        # Few studies move a manual tap, so its steps wait until one names it.
        return with_steps(replace(feeder, origin=Origin("pandapower", kept)), feeder.controls.acts)
