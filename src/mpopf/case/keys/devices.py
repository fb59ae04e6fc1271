"""The keys of batteries, PV plants, vehicles and flexible loads."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from mpopf.case.keys.section import (
    Efficiency,
    Fraction,
    Loss,
    Moment,
    Name,
    NonNegative,
    Number,
    Phases,
    Positive,
    Section,
    Voltage,
    key,
)
from mpopf.case.keys.tables import LIST_OR_TABLE, DeviceTable


class NewDevice(Section):
    bus: Name | None = key(None, "The bus's name. Required, unless `load` is given.")
    load: Name | None = key(None, "The name of a load, whose bus, phases and connection it takes.")
    kw: Positive = key(..., "Rated power.")
    phases: Phases | None = key(None, "Such as `b` or `abc`. Left out: every phase of the bus.")
    connection: Literal["wye", "delta"] | None = key(
        None,
        "Left out: `delta` if it has several phases, and its bus has only loads in delta, or "
        "neither loads nor earth.",
    )
    name: Name | None = key(None, "Left out: made from the bus's name.")

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        if self.bus is None and self.load is None:
            raise ValueError("bus: is required, or else the name of a `load`")
        return self


class NewLoad(NewDevice):
    kw: Positive = key(..., "Its power at factor 1, whatever the voltage.")
    power_factor: Efficiency = key(1.0, "Lagging.")


class NewPV(NewDevice):
    kva: Positive | None = key(None, "The inverter's rating. Left out: `kw`.")


class NewBattery(NewPV):
    kwh: Positive = key(..., "Capacity.")
    soc_min: Fraction | None = key(None, "Left out: that of `batteries`.")
    soc_max: Fraction | None = key(None, "Likewise.")
    soc_initial: Fraction | None = key(None, "Likewise.")
    efficiency: Efficiency | None = key(None, "Each way. Left out: that of `batteries`.")
    charge_efficiency: Efficiency | None = key(None, "Replaces `efficiency` when charging.")
    discharge_efficiency: Efficiency | None = key(None, "Replaces `efficiency` when discharging.")
    self_discharge: Loss | None = key(None, "Left out: that of `batteries`.")


class Stop(NewDevice):
    arrive: Moment = key(..., "Hours from the start, a time of day, or a date and time.")
    depart: Moment = key(..., "Likewise.")
    kwh: NonNegative = key(..., "The energy that it must get, metered at the plug.")
    discharge_kw: NonNegative = key(0.0, "What it may give back to the grid meanwhile.")


class FlexibleLoad(Section):
    load: Name = key(..., "The load's name. Its profile is then drawn from the store.")
    kw: Positive = key(..., "The most that it takes from the feeder, at its own power factor.")
    kwh: Positive = key(..., "The store, which starts and ends half full.")
    self_discharge: Loss = key(0.0, "The share of the stored energy that is lost in an hour.")


Plants = Annotated[tuple[NewPV, ...] | str | DeviceTable, LIST_OR_TABLE]
NewBatteries = Annotated[tuple[NewBattery, ...] | str | DeviceTable, LIST_OR_TABLE]
NewLoads = Annotated[tuple[NewLoad, ...] | str | DeviceTable, LIST_OR_TABLE]
Stops = Annotated[tuple[Stop, ...] | str | DeviceTable, LIST_OR_TABLE]
FlexibleLoads = Annotated[tuple[FlexibleLoad, ...] | str | DeviceTable, LIST_OR_TABLE]


class LoadSettings(Section):
    add: NewLoads = key((), "Loads to add: a list, or a table.")


class PVPenetration(Section):
    share: Fraction = key(..., "The share of load buses that get one, spread evenly.")
    size: Positive = key(0.35, "Rated power, as a multiple of the bus's peak load.")
    kva_ratio: Annotated[Number, Field(ge=1)] = key(1.2, "Inverter kVA per rated kW.")


class BatteryPenetration(PVPenetration):
    hours: Positive = key(4.0, "Capacity in kWh per rated kW.")


Points = tuple[tuple[Voltage, Annotated[Number, Field(ge=-1, le=1)]], ...]


def curve_fault(voltages: Sequence[float], shares: Sequence[float]) -> str:
    """Why no solver can follow a curve, if that is so."""
    if any(after <= before for before, after in pairwise(voltages)):
        return "its voltages do not rise from point to point"
    steps = [after - before for before, after in pairwise(shares)]
    if min(steps, default=0) < 0 < max(steps, default=0):
        return "it is not monotonic, so the feeder may have several power flows"
    return ""


class PlantCurves(Section):
    volt_var: Points = key(
        (), "Points [p.u. of voltage, share of `kva`]. Positive var goes into the feeder."
    )
    volt_watt: Points = key((), "Points [p.u. of voltage, the most output as a share of `kw`].")

    @model_validator(mode="after")
    def _can_be_followed(self) -> Self:
        if not (self.volt_var or self.volt_watt):
            raise ValueError("give volt_var, volt_watt or both")
        for name, points in (("volt_var", self.volt_var), ("volt_watt", self.volt_watt)):
            if points and (fault := curve_fault(*zip(*points, strict=True))):
                raise ValueError(f"{name} cannot be followed: {fault}")
        if any(share < 0 for _, share in self.volt_watt):
            raise ValueError("volt_watt has shares from 0 to 1")
        return self


class PVSettings(Section):
    existing: bool = key(True, "Keep the feeder's own PV.")
    reactive: bool = key(
        True,
        "Schedule the var of inverters that have a kVA rating. That of a pandapower sgen which is "
        "not controllable is scheduled only if the study states this key.",
    )
    curtail: bool = key(False, "Let the schedule curtail output.")
    curves: PlantCurves | None = key(
        None, "That the plants of `add`, `penetration` and `hosting.each` follow."
    )
    overrule_curves: bool = key(
        False, "Schedule plants that have volt-var or volt-watt curves like any others."
    )
    add: Plants = key((), "Plants to add: a list, or a table.")
    penetration: PVPenetration | None = key(None, "Plants to add by rule.")

    @model_validator(mode="before")
    @classmethod
    def _null_is_unstated(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("reactive", True) is None:
            return {name: value for name, value in given.items() if name != "reactive"}
        return given


class BatterySettings(Section):
    existing: bool = key(True, "Keep the feeder's own batteries.")
    soc_min: Fraction | None = key(None, "Lowest charge. Left out: the feeder's, else 0.")
    soc_max: Fraction | None = key(None, "Highest charge. Left out: the feeder's, else 1.")
    soc_initial: Fraction | None = key(None, "First charge. Left out: the feeder's, else midway.")
    efficiency: Efficiency | None = key(None, "Each way. Left out: the feeder's, else 1.")
    charge_efficiency: Efficiency | None = key(None, "Replaces `efficiency` when charging.")
    discharge_efficiency: Efficiency | None = key(None, "Replaces `efficiency` when discharging.")
    self_discharge: Loss | None = key(
        None,
        "The share of the stored energy that is lost in an hour. Left out: the feeder's, else 0.",
    )
    terminal: Literal["free", "initial"] | Fraction = key("free", "Charge at the horizon's end.")
    terminal_weight: Positive | None = key(
        None, "γ, per kWh²: makes `terminal` a soft term instead of a constraint."
    )
    reactive: bool = key(False, "Schedule var inside each inverter's kVA circle.")
    cycling: NonNegative = key(0.0, "α, per kWh lost in charging and discharging.")
    throughput_cost: NonNegative = key(0.0, "Per kWh discharged, at the terminals.")
    wear: NonNegative | None = key(
        None, "C_B, per kW²·h. Left out: 1e-6 times the lowest price under `cost`, else 0."
    )
    add: NewBatteries = key((), "Batteries to add: a list, or a table.")
    penetration: BatteryPenetration | None = key(None, "Batteries to add by rule.")

    @model_validator(mode="after")
    def _weight_has_a_target(self) -> Self:
        if self.terminal_weight is not None and self.terminal == "free":
            raise ValueError("terminal_weight needs a terminal charge: `initial` or a fraction")
        return self
