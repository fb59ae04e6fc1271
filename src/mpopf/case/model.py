"""The network models, and what each can do. docs/models.md states their equations."""

from enum import StrEnum


class Model(StrEnum):
    COPPERPLATE = "copperplate"
    LINDISTFLOW = "lindistflow"
    SOCP = "socp"
    SDP = "sdp"
    AC = "ac"

    @property
    def has_network(self) -> bool:
        """Voltages, var and the limits of branches."""
        return self is not Model.COPPERPLATE

    @property
    def has_losses(self) -> bool:
        """A model without them is a declared approximation, which the AC check cannot reject."""
        return self not in (Model.COPPERPLATE, Model.LINDISTFLOW)

    @property
    def convex(self) -> bool:
        """So a dual bound holds for all schedules, and not only for those nearby."""
        return self is not Model.AC

    @property
    def holds_phases(self) -> bool:
        """It can model an unbalanced feeder."""
        return self is not Model.SOCP
