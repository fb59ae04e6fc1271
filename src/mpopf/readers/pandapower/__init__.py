"""Read a pandapower net, from its JSON file or as an object."""

import hashlib
import os
from dataclasses import replace
from pathlib import Path

from mpopf.case.errors import InputError
from mpopf.case.feeder import Feeder, Origin
from mpopf.readers.notes import Notes
from mpopf.readers.pandapower.checks import check
from mpopf.readers.pandapower.controls import TABLE, keep_tap_controllers
from mpopf.readers.pandapower.feeder import feeder_of
from mpopf.readers.pandapower.net import Net, content_of, dump, net_of, quiet
from mpopf.readers.pandapower.series import read_series
from mpopf.readers.text import read_bytes

__all__ = ["read_pandapower"]


def read_pandapower(net_or_path: Net | str | os.PathLike[str]) -> Feeder:
    """The user's net is never changed, and nothing that a file names is imported or run."""
    with quiet():
        if isinstance(net_or_path, str | os.PathLike):
            path = Path(net_or_path)
            content = read_bytes(path)
            name, label = path.stem, str(path)
        elif isinstance(net_or_path, dict) and "bus" in net_or_path:
            content = dump(net_or_path).encode()
            name, label = str(net_or_path.get("name") or "pandapower"), "net"
        else:
            raise InputError(f"expected a pandapower net, not a {type(net_or_path).__name__}")
        notes, digest, source = Notes(), hashlib.sha256(content), content_of(content, label)
        net = net_of(source, label, notes)
        check(net, notes)
        objects = net_or_path if isinstance(net_or_path, dict) else source
        series = read_series(objects, net, notes)
        keep_tap_controllers(objects, net, notes)
        feeder = feeder_of(net, name, series, notes)
        for shape in feeder.shapes.values() if isinstance(net_or_path, dict) else ():
            digest.update(shape.p.tobytes() + shape.q.tobytes())  # which its JSON leaves out
        if isinstance(net_or_path, dict) and TABLE in net:
            digest.update(net[TABLE].to_csv().encode())
        return replace(feeder, origin=Origin("pandapower", dump(net), {label: digest.hexdigest()}))
