"""The keys of what is not known in advance."""

from typing import Annotated

from pydantic import Field

from mpopf.case.keys.section import Fraction, Name, NonNegative, Number, Section, Start, key
from mpopf.case.keys.tables import ProfileTable, Tables


class Scenario(Section):
    name: Name | None = key(None, "Left out: its number, from 1.")
    weight: NonNegative = key(1.0, "Weights are scaled to sum to 1.")
    profiles: str | ProfileTable | Tables | None = key(
        None, "Its own tables. What they do not give is the study's."
    )
    start: Start | None = key(None, "In place of `horizon.start`: another day of the same tables.")


class Risk(Section):
    cvar: Annotated[Number, Field(ge=0, lt=1)] = key(
        ..., "The tail is the dearest 1 − cvar of the probability."
    )
    weight: Fraction = key(..., "Of the tail's mean cost. The rest weighs the mean of all.")
