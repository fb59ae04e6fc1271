"""Read a pandapower net, from its JSON file or as an object."""

import hashlib
import os
from dataclasses import replace
from pathlib import Path

from mpopf.case.errors import InputError
from mpopf.case.feeder import Feeder, Origin
from mpopf.readers.pandapower.feeder import feeder_of
from mpopf.readers.pandapower.net import Net, dump, load, quiet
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
        net, notes = load(content, label)
        feeder = feeder_of(net, name)
        origin = Origin("pandapower", dump(net), {label: hashlib.sha256(content).hexdigest()})
    return replace(feeder, origin=origin, notes=(*notes, *feeder.notes))
