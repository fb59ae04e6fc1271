"""The keys of what is minimised, beside the prices."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from mpopf.case.keys.section import Name, NonNegative, Number, Positive, Section, key

HourOfDay = Annotated[Number, Field(ge=0, le=24)]


class Weights(Section):
    cost: NonNegative = key(
        0.0, "Of the energy bill, with the demand charge and generators' costs."
    )
    losses: NonNegative = key(0.0, "Per kWh lost in the network.")
    carbon: NonNegative = key(0.0, "Per kg, with the column `carbon` (kg/kWh) on the net import.")
    voltage_deviation: NonNegative = key(
        0.0, "On the sum of ((V² − 1)/2)² over the hours and the nodes that have voltage limits."
    )

    @model_validator(mode="after")
    def _weighs_something(self) -> Self:
        if not (self.cost or self.losses or self.carbon or self.voltage_deviation):
            raise ValueError("give a weight above 0 to cost, losses, carbon or voltage_deviation")
        return self


def _form(given: Any) -> str:
    return "[weights]" if isinstance(given, dict | Weights) else "[name]"


Objective = Annotated[
    Annotated[Literal["cost", "losses", "exchange"], Tag("[name]")]
    | Annotated[Weights, Tag("[weights]")],
    Discriminator(_form),
]


class Shedding(Section):
    per_kwh: Positive | None = key(
        None, "At this price any load may be cut. Left out: only those of `loads`."
    )
    loads: dict[Name, Positive] = key({}, "Loads with a price of their own, by name.")

    @model_validator(mode="after")
    def _has_a_price(self) -> Self:
        if self.per_kwh is None and not self.loads:
            raise ValueError("give per_kwh, or the prices of some loads")
        return self


class Billing(Section):
    period: Literal["horizon", "month"] = key("horizon", "Each pays for a peak of its own.")
    minutes: Positive | None = key(
        None, "The peak is a mean over intervals of this length, by the clock. Left out: a period."
    )
    hours: tuple[HourOfDay, HourOfDay] | None = key(
        None, "Only import from the first of these hours to the second counts. Left out: all day."
    )

    @property
    def stated(self) -> bool:
        return bool(self.period != "horizon" or self.minutes or self.hours)

    @model_validator(mode="after")
    def _hours_differ(self) -> Self:
        if self.hours and self.hours[0] == self.hours[1]:
            raise ValueError("hours must be two different hours of the day, such as [7, 21]")
        return self
