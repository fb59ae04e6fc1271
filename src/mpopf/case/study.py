"""The study schema, shared by the command, the API and the workflow's config."""

from datetime import date, datetime, time
from numbers import Integral, Real
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from mpopf.case.errors import nearest
from mpopf.case.sizes import MAX_PERIODS

NAMED_PROFILES = ("paper", "flat")


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, Integral) and not isinstance(value, bool) else value


def _as_start(value: Any) -> Any:
    """Pydantic would take a number that is no valid hour for seconds since 1970."""
    try:
        hours = float(_not_a_flag(value))
    except (TypeError, ValueError):
        return _not_a_flag(value)
    if not 0 <= hours <= 1e6:
        raise ValueError("expected a date, or hours from 0 to 1,000,000")
    return hours


def _as_moment(value: Any) -> Any:
    return value.isoformat() if isinstance(value, date | time) else _not_a_flag(value)


Number = Annotated[float, BeforeValidator(_not_a_flag)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Efficiency = Annotated[Number, Field(gt=0, le=1)]
Voltage = Annotated[Number, Field(ge=0, le=2)]
Count = Annotated[int, BeforeValidator(_not_a_flag), Field(ge=1)]
Start = Annotated[NonNegative | datetime, BeforeValidator(_as_start)]
Loss = Annotated[Number, Field(ge=0, lt=1)]
Mode = Literal["follow", "hold", "schedule"]
Moment = Annotated[Number | str, BeforeValidator(_as_moment)]
Name = Annotated[str, BeforeValidator(_as_text)]
Label = Annotated[str, BeforeValidator(lambda one: str(one) if isinstance(one, Real) else one)]


def _key(default: Any, description: str) -> Any:
    return Field(default, description=description)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'{nearest(str(key), cls.model_fields)}")
        return given


class Receding(Section):
    lookahead_hours: Positive = _key(..., "The length of each window that is solved.")
    commit_hours: Positive = _key(..., "The first hours of a window, which are kept.")

    @model_validator(mode="after")
    def _commits_what_it_sees(self) -> Self:
        if self.commit_hours > self.lookahead_hours:
            raise ValueError("commit_hours must not exceed lookahead_hours")
        return self


class Horizon(Section):
    periods: Annotated[Count, Field(le=MAX_PERIODS)] | None = _key(None, "Number of periods, T.")
    hours: Positive | None = _key(
        None, "Length of the whole horizon. Left out after a date: a day."
    )
    start: Start | None = _key(
        None,
        "A date, a date and time, or hours into the feeder's own shapes. Left out: the table's "
        "first row, or where the feeder's own run starts.",
    )
    receding: Receding | None = _key(None, "Solve a window, keep its first hours, and move on.")


class ProfileTable(Section):
    file: str = _key(..., "A CSV, TSV, xlsx or Parquet table.")
    sheet: Name | None = _key(None, "The sheet of a workbook that has several.")
    columns: dict[str, Name] = _key(
        {},
        "The header for `time`, `price`, `export_price`, `load`, `load_q` or `pv`; for one device, "
        "such as `load:<name>`.",
    )
    units: dict[str, str] = _key(
        {},
        "The unit of a column, by the same keys, such as `EUR/MWh`. For `time`: an interval's "
        "length, such as `15 min`, or the zone that the times are written in, such as `UTC`.",
    )
    select: dict[Name, Label] = _key({}, "Keeps the rows that have these values in these columns.")
    scale: dict[str, Literal["peak"]] = _key(
        {}, "Uses a column as a shape, with its peak at the feeder's own power: `{load: peak}`."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = _key(None, "For dates such as 01/02/2024.")
    decimal: Literal[".", ","] | None = _key(None, "For numbers such as 1,234.")
    encoding: str | None = _key(None, "The code page of a text file, such as `cp1250`.")
    timezone: str | None = _key(None, "The zone of local times, such as `Europe/Berlin`.")
    stamps: Literal["start", "end", "change"] | None = _key(
        None, "Which end of its period a time marks. `change`: each row holds until the next."
    )


def _as_tables(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return value
    return [{"file": one} if isinstance(one, str) else one for one in value]


Tables = Annotated[tuple[ProfileTable, ...], BeforeValidator(_as_tables), Field(min_length=1)]


class VoltageOverride(Section):
    bus: Name = _key(..., "The bus's name.")
    phase: Literal["a", "b", "c"] | None = _key(None, "Left out: every phase.")
    periods: tuple[Count, ...] | None = _key(None, "Counted from 1. Left out: every period.")
    min_pu: Voltage | None = _key(None, "Replaces the lower limit.")
    max_pu: Voltage | None = _key(None, "Replaces the upper limit.")

    @model_validator(mode="after")
    def _states_a_limit(self) -> Self:
        if self.min_pu is None and self.max_pu is None:
            raise ValueError("give min_pu, max_pu or both")
        return self


class NewDevice(Section):
    bus: Name = _key(..., "The bus's name.")
    kw: Positive = _key(..., "Rated power.")
    phases: Annotated[str, Field(pattern="^(a|b|c|ab|ac|bc|abc)$")] | None = _key(
        None, "Such as `b` or `abc`. Left out: every phase of the bus."
    )
    name: Name | None = _key(None, "Left out: made from the bus's name.")


class NewPV(NewDevice):
    kva: Positive | None = _key(None, "The inverter's rating. Left out: `kw`.")


class NewBattery(NewPV):
    kwh: Positive = _key(..., "Capacity.")


class Stop(NewDevice):
    arrive: Moment = _key(..., "Hours from the start, a time of day, or a date and time.")
    depart: Moment = _key(..., "Likewise.")
    kwh: NonNegative = _key(..., "The energy that it must get, metered at the plug.")
    discharge_kw: NonNegative = _key(0.0, "What it may give back to the grid meanwhile.")


class FlexibleLoad(Section):
    load: Name = _key(..., "The load's name. Its profile is then drawn from the store.")
    kw: Positive = _key(..., "The most that it takes from the feeder, at its own power factor.")
    kwh: Positive = _key(..., "The store, which starts and ends half full.")
    self_discharge: Loss = _key(0.0, "The share of the stored energy that is lost in an hour.")


class NewSource(Section):
    bus: Name = _key(..., "The bus that it feeds.")
    pu: Annotated[Voltage, Field(ge=0.5)] | None = _key(None, "Left out: the first source's.")
    angle_deg: Number = _key(
        0.0, "Its lead over the first source, beyond the transformers' shifts."
    )
    r_ohm: NonNegative = _key(0.0, "In each phase. Import is metered after it.")
    x_ohm: NonNegative = _key(0.0, "Likewise.")
    import_limit_kw: NonNegative | None = _key(None, "Left out: that of `substation`.")
    export_limit_kw: NonNegative | None = _key(None, "Likewise.")
    name: Name | None = _key(None, "For a column `price:<name>`. Left out: made from the bus's.")


class SourceSettings(Section):
    add: tuple[NewSource, ...] = _key((), "Further substations.")


class ControlSettings(Section):
    mode: Mode = _key(..., "As `controls`.")
    max_moves: Annotated[int, BeforeValidator(_not_a_flag), Field(ge=0)] | None = _key(
        None, "Under `schedule`: the steps that each device may move in a day. Left out: any."
    )

    @model_validator(mode="after")
    def _moves_are_scheduled(self) -> Self:
        if self.max_moves is not None and self.mode != "schedule":
            raise ValueError("max_moves needs `mode: schedule`")
        return self


class PVPenetration(Section):
    share: Fraction = _key(..., "The share of load buses that get one, spread evenly.")
    size: Positive = _key(0.35, "Rated power, as a multiple of the bus's peak load.")
    kva_ratio: Annotated[Number, Field(ge=1)] = _key(1.2, "Inverter kVA per rated kW.")


class BatteryPenetration(PVPenetration):
    hours: Positive = _key(4.0, "Capacity in kWh per rated kW.")


class PVSettings(Section):
    existing: bool = _key(True, "Keep the feeder's own PV.")
    reactive: bool = _key(
        True,
        "Schedule the var of inverters that have a kVA rating. That of a pandapower sgen which is "
        "not controllable is scheduled only if the study states this key.",
    )
    curtail: bool = _key(False, "Let the schedule curtail output.")
    add: tuple[NewPV, ...] | str = _key((), "Plants to add: a list, or the path of a table.")
    penetration: PVPenetration | None = _key(None, "Plants to add by rule.")

    @model_validator(mode="before")
    @classmethod
    def _null_is_unstated(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("reactive", True) is None:
            return {key: value for key, value in given.items() if key != "reactive"}
        return given


class BatterySettings(Section):
    existing: bool = _key(True, "Keep the feeder's own batteries.")
    soc_min: Fraction | None = _key(None, "Lowest charge. Left out: the feeder's, else 0.")
    soc_max: Fraction | None = _key(None, "Highest charge. Left out: the feeder's, else 1.")
    soc_initial: Fraction | None = _key(None, "First charge. Left out: the feeder's, else midway.")
    efficiency: Efficiency | None = _key(None, "Each way. Left out: the feeder's, else 1.")
    charge_efficiency: Efficiency | None = _key(None, "Replaces `efficiency` when charging.")
    discharge_efficiency: Efficiency | None = _key(None, "Replaces `efficiency` when discharging.")
    self_discharge: Loss | None = _key(
        None,
        "The share of the stored energy that is lost in an hour. Left out: the feeder's, else 0.",
    )
    terminal: Literal["free", "initial"] | Fraction = _key("free", "Charge at the horizon's end.")
    terminal_weight: Positive | None = _key(
        None, "γ, per kWh²: makes `terminal` a soft term instead of a constraint."
    )
    reactive: bool = _key(False, "Schedule var inside each inverter's kVA circle.")
    cycling: NonNegative = _key(0.0, "α, per kWh lost in charging and discharging.")
    wear: NonNegative | None = _key(
        None, "C_B, per kW²·h. Left out: 1e-6 times the lowest price under `cost`, else 0."
    )
    add: tuple[NewBattery, ...] | str = _key((), "Batteries to add: a list, or a table's path.")
    penetration: BatteryPenetration | None = _key(None, "Batteries to add by rule.")

    @model_validator(mode="after")
    def _weight_has_a_target(self) -> Self:
        if self.terminal_weight is not None and self.terminal == "free":
            raise ValueError("terminal_weight needs a terminal charge: `initial` or a fraction")
        return self


class Substation(Section):
    import_limit_kw: NonNegative | None = _key(
        None, "At each source, all phases together. Left out: the feeder's."
    )
    export_limit_kw: NonNegative | None = _key(None, "Likewise.")
    export_price: Number | None = _key(
        None, "Per kWh. Left out: the table's `export_price`, else the price."
    )
    demand_charge: NonNegative = _key(0.0, "Per kW of each source's highest import in the horizon.")
    peak_so_far_kw: NonNegative = _key(0.0, "Already paid for: only import above it is charged.")


class Areas(Section):
    cuts: tuple[tuple[Name, Name], ...] | None = _key(
        None, "Lines to cut, as pairs of buses. Left out: the paper's, else automatic."
    )
    count: Count | None = _key(None, "The number of areas of an automatic cut. Left out: 4.")
    method: str | None = _key(None, "The method that solves an area. Left out: `tadmm-power`.")


class Study(Section):
    feeder: str = _key(
        ...,
        "`ieee123`, `ieee123x<k>`, `lv33`, `copperplate`, `case33bw`, or the path of an OpenDSS "
        "script or a pandapower JSON file.",
    )
    model: Literal["copperplate", "lindistflow", "socp", "sdp", "ac"] | None = _key(
        None, "Left out: `socp`, or `ac` for an unbalanced file and for loops."
    )
    objective: Literal["cost", "losses", "exchange"] = _key("cost", "What is minimised.")
    horizon: Horizon = _key(Horizon(), "Left out: the table's rows, else 24 hours.")
    profiles: str | ProfileTable | Tables | None = _key(
        None,
        "`paper`, `flat`, a table or a list of tables. Left out: the feeder's own shapes at the "
        "flat price.",
    )
    source_voltage_pu: Annotated[Voltage, Field(ge=0.5)] | None = _key(
        None, "Left out: the feeder's."
    )
    voltage_limits_pu: tuple[Voltage, Voltage] | None = _key(
        None, "Left out: the feeder's, else 0.9 and 1.1."
    )
    voltage_overrides: tuple[VoltageOverride, ...] = _key((), "Limits at single buses.")
    line_ratings: bool = _key(True, "Hold the current ratings that the feeder states.")
    transformer_ratings: Literal["stated", "nameplate"] = _key(
        "stated", "`nameplate` also holds every transformer to its rated power."
    )
    limits: Literal["hard", "soft"] = _key(
        "hard", "`soft` returns the schedule of least violation if none meets the network's limits."
    )
    batteries: BatterySettings = _key(BatterySettings(), "Applies to every battery.")
    pv: PVSettings = _key(PVSettings(), "Applies to every PV plant.")
    evs: tuple[Stop, ...] | str = _key((), "Vehicles' charging stops: a list, or a table's path.")
    flexible_loads: tuple[FlexibleLoad, ...] | str = _key(
        (), "Loads that are served from a store: a list, or a table's path."
    )
    controls: Mode | ControlSettings | None = _key(
        None,
        "Regulator taps and switched capacitors. Left out: `follow` if the feeder's own run lets "
        "controllers act, else `hold`.",
    )
    sources: SourceSettings = _key(SourceSettings(), "Beside the feeder's own.")
    substation: Substation = _key(Substation(), "The connection to the grid.")
    gap: Annotated[Number, Field(ge=1e-9, lt=1)] = _key(
        1e-4, "Relative; where iterative methods stop."
    )
    stop: Literal["gap", "paper"] = _key("gap", "`paper` stops on the paper's residual test.")
    max_iterations: Count | None = _key(None, "Left out: the method's own limit.")
    rho: Positive | None = _key(
        None, "The first ρ, in the papers' units. Left out: scaled to prices and batteries."
    )
    penalty: str = _key("adaptive", "`adaptive`, `fixed`, `balanced` or `two-phase`.")
    stall_nudge: bool = _key(False, "Let `two-phase` raise ρ when phase 1 stalls.")
    solver: str = _key("clarabel", "The CVXPY solver of `centralized`, such as `scs`.")
    subproblem_solver: Literal["compiled", "clarabel"] = _key(
        "compiled", "What solves each period's network."
    )
    areas: Areas = _key(Areas(), "How `enapp` cuts the feeder.")
    ac_tolerance: Positive = _key(1e-4, "In p.u. and of the objective; for the AC check.")

    @property
    def tables(self) -> tuple[ProfileTable, ...]:
        """Those of `profiles`, however it gives them."""
        if isinstance(self.profiles, str):
            return () if self.profiles in NAMED_PROFILES else (ProfileTable(file=self.profiles),)
        return (self.profiles,) if isinstance(self.profiles, ProfileTable) else self.profiles or ()

    def names(self, key: str) -> bool:
        """Whether the user gave this key, and not a default or a built-in feeder."""
        return key in self.model_fields_set and getattr(self, key) is not None

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.voltage_limits_pu and self.voltage_limits_pu[0] >= self.voltage_limits_pu[1]:
            raise ValueError("voltage_limits_pu must be [lower, upper], with lower below upper")
        return self
