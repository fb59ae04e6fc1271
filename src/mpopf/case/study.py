"""The study schema, shared by the command, the API and the workflow's config."""

import math
from functools import cache
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from mpopf.case.errors import InputError
from mpopf.case.keys.costs import Billing, Objective, Shedding, Weights
from mpopf.case.keys.devices import BatterySettings, FlexibleLoads, LoadSettings, PVSettings, Stops
from mpopf.case.keys.planning import Envelopes, Hosting, Invest
from mpopf.case.keys.section import (
    Count,
    Mode,
    Name,
    NonNegative,
    Number,
    Positive,
    Section,
    Start,
    Voltage,
    key,
    not_a_flag,
)
from mpopf.case.keys.tables import ProfileTable, Tables
from mpopf.case.keys.uncertainty import Risk, Scenario
from mpopf.case.sizes import MAX_PERIODS

NAMED_PROFILES = ("paper", "flat")
PERSISTENCE = "persistence"


@cache
def _weights(objective: str) -> Weights:
    named: dict[str, Any] = {} if objective == "exchange" else {objective: 1.0}
    return Weights.model_construct(**named)


def _as_tables(
    given: str | ProfileTable | tuple[ProfileTable, ...] | None, named: tuple[str, ...]
) -> tuple[ProfileTable, ...]:
    if isinstance(given, str):
        return () if given in named else (ProfileTable(file=given),)
    return (given,) if isinstance(given, ProfileTable) else given or ()


class Receding(Section):
    lookahead_hours: Positive = key(..., "The length of each window that is solved.")
    commit_hours: Positive = key(..., "The first hours of a window, which are kept.")
    forecast: str | ProfileTable | Tables | None = key(
        None,
        "What each window is solved on: `persistence` (the day before), or tables as in "
        "`profiles`, which may have a column `issued`. Left out: the true values.",
    )
    known_hours: NonNegative = key(0.0, "The first hours of a window, which have the true values.")

    def lengths(self, step_hours: float, periods: int) -> tuple[int, int, int]:
        """Of a window, of what it commits and of what it knows, in periods."""
        counts = []
        for name in ("lookahead_hours", "commit_hours", "known_hours"):
            counts.append(round(count := min(getattr(self, name) / step_hours, periods)))
            if not math.isclose(count, counts[-1], rel_tol=1e-7):
                raise InputError(
                    f"horizon.receding: lengths must be whole periods of {step_hours:g} hours, and "
                    f"{name} is {getattr(self, name):g}"
                )
        return counts[0], counts[1], counts[2]

    @model_validator(mode="after")
    def _commits_what_it_sees(self) -> Self:
        if self.commit_hours > self.lookahead_hours:
            raise ValueError("commit_hours must not exceed lookahead_hours")
        if self.known_hours > self.lookahead_hours:
            raise ValueError("known_hours must not exceed lookahead_hours")
        if self.known_hours and not self.forecast:
            raise ValueError("known_hours needs a forecast for the other hours")
        return self


class Horizon(Section):
    periods: Annotated[Count, Field(le=MAX_PERIODS)] | None = key(None, "Number of periods, T.")
    hours: Positive | None = key(None, "Length of the whole horizon. Left out after a date: a day.")
    start: Start | None = key(
        None,
        "A date, a date and time, or hours into the feeder's own shapes. Left out: the table's "
        "first row, or where the feeder's own run starts.",
    )
    receding: Receding | None = key(None, "Solve a window, keep its first hours, and move on.")
    shared_hours: NonNegative = key(
        0.0, "The first hours, in which the stores have one set point for all scenarios."
    )


class VoltageOverride(Section):
    bus: Name = key(..., "The bus's name.")
    phase: Literal["a", "b", "c"] | None = key(None, "Left out: every phase.")
    periods: tuple[Count, ...] | None = key(None, "Counted from 1. Left out: every period.")
    min_pu: Voltage | None = key(None, "Replaces the lower limit.")
    max_pu: Voltage | None = key(None, "Replaces the upper limit.")

    @model_validator(mode="after")
    def _states_a_limit(self) -> Self:
        if self.min_pu is None and self.max_pu is None:
            raise ValueError("give min_pu, max_pu or both")
        return self


class NewSource(Section):
    bus: Name = key(..., "The bus that it feeds.")
    pu: Annotated[Voltage, Field(ge=0.5)] | None = key(None, "Left out: the first source's.")
    angle_deg: Number = key(0.0, "Its lead over the first source, beyond the transformers' shifts.")
    r_ohm: NonNegative = key(0.0, "In each phase. Import is metered after it.")
    x_ohm: NonNegative = key(0.0, "Likewise.")
    import_limit_kw: NonNegative | None = key(None, "Left out: that of `substation`.")
    export_limit_kw: NonNegative | None = key(None, "Likewise.")
    name: Name | None = key(None, "For a column `price:<name>`. Left out: made from the bus's.")


class SourceSettings(Section):
    add: tuple[NewSource, ...] = key((), "Further substations.")


class ControlSettings(Section):
    mode: Mode = key(..., "As `controls`.")
    max_moves: Annotated[int, BeforeValidator(not_a_flag), Field(ge=0)] | None = key(
        None, "Under `schedule`: the steps that each device may move in a day. Left out: any."
    )
    taps: Literal["all"] | tuple[Name, ...] | None = key(
        None,
        "Under `schedule`: `all`, or the names of tap changers without a controller that may move "
        "too. Left out: none.",
    )

    @field_validator("taps", mode="before")
    @classmethod
    def _one_name_is_a_list(cls, given: object) -> object:
        return [given] if isinstance(given, str | int) and given != "all" else given

    @model_validator(mode="after")
    def _moves_are_scheduled(self) -> Self:
        for name in ("max_moves", "taps"):
            if getattr(self, name) is not None and self.mode != "schedule":
                raise ValueError(f"{name} needs `mode: schedule`")
        return self


class Substation(Section):
    import_limit_kw: NonNegative | None = key(
        None, "At each source, all phases together. Left out: the feeder's."
    )
    export_limit_kw: NonNegative | None = key(None, "Likewise.")
    import_limit_kvar: NonNegative | None = key(None, "Likewise, of var.")
    export_limit_kvar: NonNegative | None = key(None, "Likewise.")
    export_price: Number | None = key(
        None, "Per kWh. Left out: the table's `export_price`, else the price."
    )
    demand_charge: NonNegative = key(0.0, "Per kW of each source's highest import in a bill.")
    billing: Billing = key(Billing(), "Which imports the demand charge is paid on.")
    peak_so_far_kw: NonNegative = key(0.0, "Already paid for: only import above it is charged.")


class Areas(Section):
    cuts: tuple[tuple[Name, Name], ...] | None = key(
        None, "Lines to cut, as pairs of buses. Left out: the paper's, else automatic."
    )
    count: Count | None = key(None, "The number of areas of an automatic cut. Left out: 4.")
    method: str | None = key(None, "The method that solves an area. Left out: `tadmm-power`.")


class Study(Section):
    feeder: str = key(
        ...,
        "`ieee123`, `ieee123x<k>`, `lv33`, `copperplate`, `case33bw`, or the path of an OpenDSS "
        "script or a pandapower JSON file.",
    )
    model: Literal["copperplate", "lindistflow", "socp", "sdp", "ac"] | None = key(
        None, "Left out: `socp`, or `ac` for an unbalanced file and for loops."
    )
    objective: Objective = key("cost", "What is minimised: a name, or the weights of a sum.")
    horizon: Horizon = key(Horizon(), "Left out: the table's rows, else 24 hours.")
    profiles: str | ProfileTable | Tables | None = key(
        None,
        "`paper`, `flat`, a table or a list of tables. Left out: the feeder's own shapes at the "
        "flat price.",
    )
    source_voltage_pu: Annotated[Voltage, Field(ge=0.5)] | None = key(
        None, "Left out: the feeder's."
    )
    voltage_limits_pu: tuple[Voltage, Voltage] | None = key(
        None, "Left out: the feeder's, else 0.9 and 1.1."
    )
    voltage_overrides: tuple[VoltageOverride, ...] = key((), "Limits at single buses.")
    line_ratings: bool = key(True, "Hold the current ratings that the feeder states.")
    transformer_ratings: Literal["stated", "nameplate"] = key(
        "stated", "`nameplate` also holds every transformer to its rated power."
    )
    limits: Literal["hard", "soft"] = key(
        "hard", "`soft` returns the schedule of least violation if none meets the network's limits."
    )
    batteries: BatterySettings = key(BatterySettings(), "Applies to every battery.")
    pv: PVSettings = key(PVSettings(), "Applies to every PV plant.")
    loads: LoadSettings = key(LoadSettings(), "Beside the feeder's own.")
    evs: Stops = key((), "Vehicles' charging stops: a list, or a table.")
    flexible_loads: FlexibleLoads = key(
        (), "Loads that are served from a store: a list, or a table."
    )
    shedding: Shedding | None = key(None, "Lets loads be cut, at a price.")
    controls: Mode | ControlSettings | None = key(
        None,
        "Regulator taps and switched capacitors. Left out: `follow` if the feeder's own run lets "
        "controllers act, else `hold`.",
    )
    sources: SourceSettings = key(SourceSettings(), "Beside the feeder's own.")
    substation: Substation = key(Substation(), "The connection to the grid.")
    scenarios: tuple[Scenario, ...] = key((), "Futures that may come. Limits hold in each.")
    risk: Risk | None = key(None, "Weighs the dearest scenarios more.")
    invest: Invest | None = key(None, "What could be built, at a cost per year.")
    hosting: Hosting | None = key(None, "Finds the most PV or load that the feeder can take.")
    envelopes: Envelopes | None = key(None, "Finds each customer's safe limits in each period.")
    unbalance_limit: Annotated[Number, Field(gt=0, lt=1)] | None = key(
        None,
        "Negative- over positive-sequence voltage at three-phase buses, such as 0.02. It needs "
        "model `ac`.",
    )
    gap: Annotated[Number, Field(ge=1e-9, lt=1)] = key(
        1e-4, "Relative; where iterative methods stop."
    )
    stop: Literal["gap", "paper"] = key("gap", "`paper` stops on the paper's residual test.")
    max_iterations: Count | None = key(None, "Left out: the method's own limit.")
    rho: Positive | None = key(
        None, "The first ρ, in the papers' units. Left out: scaled to prices and batteries."
    )
    penalty: str = key("adaptive", "`adaptive`, `fixed`, `balanced` or `two-phase`.")
    stall_nudge: bool = key(False, "Let `two-phase` raise ρ when phase 1 stalls.")
    solver: str = key("clarabel", "The CVXPY solver of `centralized`, such as `scs`.")
    subproblem_solver: Literal["compiled", "clarabel"] = key(
        "compiled", "What solves each period's network."
    )
    areas: Areas = key(Areas(), "How `enapp` cuts the feeder.")
    ac_check: Literal["tool", "native"] | None = key(
        None,
        "What confirms a schedule: pandapower or OpenDSS, or our own exact power flow. Left out: "
        "`tool`, but `native` in a prepared study.",
    )
    ac_tolerance: Positive = key(1e-4, "In p.u. and of the objective; for the AC check.")

    @property
    def tables(self) -> tuple[ProfileTable, ...]:
        """Those of `profiles`, however it gives them."""
        return _as_tables(self.profiles, NAMED_PROFILES)

    @property
    def forecast_tables(self) -> tuple[ProfileTable, ...]:
        receding = self.horizon.receding
        return _as_tables(receding.forecast, (PERSISTENCE,)) if receding else ()

    @property
    def weights(self) -> Weights:
        """Objective `exchange` has none of these terms."""
        return self.objective if isinstance(self.objective, Weights) else _weights(self.objective)

    @property
    def priced(self) -> bool:
        return self.objective == "exchange" or self.weights.cost > 0

    @property
    def asks_for_room(self) -> bool:
        """Beside its own schedule, which then need not meet the limits."""
        return bool(self.envelopes or (self.hosting and self.hosting.each))

    def names(self, key: str) -> bool:
        """Whether the user gave this key, and not a default or a built-in feeder."""
        return key in self.model_fields_set and getattr(self, key) is not None

    def in_scenario(self, scenario: Scenario, own_tables: bool = True) -> "Study":
        """The plain study of its periods, with its own tables or with the common ones."""
        start = self.horizon.start if scenario.start is None else scenario.start
        horizon = self.horizon.model_copy(update={"start": start, "shared_hours": 0.0})
        own = {"profiles": scenario.profiles} if own_tables and scenario.profiles else {}
        return self.model_copy(update={"horizon": horizon, "scenarios": (), "risk": None, **own})

    @model_validator(mode="after")
    def _questions_fit(self) -> Self:
        if self.scenarios and not any(one.weight for one in self.scenarios):
            raise ValueError("scenarios: the weights are all zero")
        if (
            len(asked := [one for one in ("invest", "hosting", "envelopes") if getattr(self, one)])
            > 1
        ):
            raise ValueError(f"give {asked[0]} or {asked[1]}: they are two different questions")
        for name in ("scenarios", "invest", "hosting") if self.horizon.receding else ():
            if getattr(self, name):
                raise ValueError(f"{name} needs the whole horizon at once, not horizon.receding")
        return self

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.voltage_limits_pu and self.voltage_limits_pu[0] >= self.voltage_limits_pu[1]:
            raise ValueError("voltage_limits_pu must be [lower, upper], with lower below upper")
        return self
