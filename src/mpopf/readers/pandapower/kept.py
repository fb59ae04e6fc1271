"""The net that a feeder keeps for pandapower's own power flow."""

from functools import cached_property
from typing import Any

from mpopf.case.feeder import Feeder
from mpopf.readers.notes import Notes
from mpopf.readers.pandapower.checks import phase_count_of
from mpopf.readers.pandapower.elements import remember_elements
from mpopf.readers.pandapower.layout import Layout, lay_out
from mpopf.readers.pandapower.net import Net, load


class KeptNet(str):
    """Its JSON, which is all that is stored or pickled, with what was made of that so far.

    Neither `net` nor `layout` is ever changed, so threads may share them.
    """

    @cached_property
    def net(self) -> Net:
        return remember_elements(load(str(self)))

    @cached_property
    def layout(self) -> Layout:
        return lay_out(self.net, phase_count_of(self.net), Notes())

    def __reduce__(self) -> tuple[Any, ...]:
        return KeptNet, (str(self),)


def kept_net(feeder: Feeder) -> KeptNet:
    model = feeder.origin.model
    return model if isinstance(model, KeptNet) else KeptNet(model)
