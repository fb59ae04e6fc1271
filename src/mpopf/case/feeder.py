"""A feeder as a tree for each source, with its loads and devices.

A branch that closes a loop leads to a second copy of its far bus, which is tied to the first.

A feeder has K slots at each bus: 1 if it is single-phase or balanced (powers are totals), 3 if it
is unbalanced (a, b, c), and 4 if it has neutrals of its own. Entries of a slot that a bus lacks are
zero. Voltages are per unit of the bus's nominal voltage, and impedances per unit on `BASE_KVA` for
each of the K slots.

At a bus with a neutral, all voltages refer to that neutral: those of the phases, and in the slot
`NEUTRAL` that of the earth. The current in that slot is the one in the earth, so the neutral
carries back the sum of all four.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from mpopf.case.controls import Controls, Steps
from mpopf.case.table import Array, Table, column

BASE_KVA = 1000.0
BATTERY = "battery"
SHED = "shed"  # the kind of device that stands for the part of a load that is cut
SHED_PREFIX = "shed_"  # of such a device's name, before its load's
PHASE_NAMES = ("a", "b", "c")
CONDUCTOR_NAMES = (*PHASE_NAMES, "n")
PHASES, CONDUCTORS = len(PHASE_NAMES), len(CONDUCTOR_NAMES)
NEUTRAL = CONDUCTOR_NAMES.index("n")  # its slot
# Phases a, b, c from the zero, positive and negative sequence.
FORTESCUE = np.exp(-2j * np.pi / 3 * np.outer(range(3), range(3)))
POSITIVE = FORTESCUE[1]


@dataclass(frozen=True, eq=False)
class Buses(Table):
    """Every bus comes after its parent."""

    name: Array = column(str)
    parent: Array = column(int)  # -1 at a source
    phases: Array = column(bool, True, ("K",))
    base_kv: Array = column(float, 1.0)  # 1 p.u., as the source tool states it; line to neutral
    shunt: Array = column(complex, 0, ("K", "K"))  # admittance of capacitors and reactors
    v_min: Array = column(float, np.nan)  # NaN where the file states no limit
    v_max: Array = column(float, np.nan)
    # The factor on each node's limits: √3 times its neighbours' on the high leg of a four-wire
    # delta, say. A node with 0 has no limits.
    limit_scale: Array = column(float, 1.0, ("K",))
    internal: Array = column(bool, False)  # made by a reader: has no limits and is not reported
    # Behind a delta winding: its common voltage floats, so its limits are between phases.
    ungrounded: Array = column(bool, False)
    neutral: Array = column(int, 0)  # the OpenDSS node that its voltages refer to; 0 is ground
    twin: Array = column(int, -1)  # the bus that it is a copy of
    rotation: Array = column(complex, 1)  # its voltage over its twin's: the trees drop phase shifts
    x: Array = column(float, np.nan)  # drawing coordinates
    y: Array = column(float, np.nan)

    @property
    def live(self) -> Array:
        """`phases` without the neutrals."""
        return self.phases & (np.arange(self.phases.shape[1]) < PHASES)

    @property
    def has_neutral(self) -> Array:
        return np.any(self.phases[:, NEUTRAL:], axis=1)


@dataclass(frozen=True, eq=False)
class Branches(Table):
    """Row j is all that joins bus j to its parent i; the row of a source is zero.

    With I the series current, V_j = ratio V_i - z I. The branch draws ratioᵀ I + y_parent V_i
    from its parent and delivers I - y_child V_j. `z` may be zero, as in a closed switch.
    """

    name: Array = column(str, "")
    ratio: Array = column(complex, 0, ("K", "K"))  # real where K = 1
    z: Array = column(complex, 0, ("K", "K"))
    y_parent: Array = column(complex, 0, ("K", "K"))
    y_child: Array = column(complex, 0, ("K", "K"))
    rating: Array = column(float, np.inf, (2,))  # p.u. current at the parent's and the child's end
    nameplate: Array = column(float, np.inf, (2,))  # the same at a transformer's rated power
    # The impedance of the grid itself: import is metered at its child end, and it has no losses.
    source_impedance: Array = column(bool, False)
    neutral_share: Array = column(float, np.inf)  # the neutral's rating over that of the phases
    # It only joins a source's terminals to their bus, where a neutral starts, and is not reported.
    lead: Array = column(bool, False)


@dataclass(frozen=True, eq=False)
class Sources(Table):
    """One ideal source at the root of each island, in the order of their buses."""

    name: Array = column(str)
    bus: Array = column(int)
    voltage: Array = column(complex, shape=("K",))
    import_limit_kw: Array = column(float, np.inf)  # unless the study states its own
    export_limit_kw: Array = column(float, np.inf)
    import_limit_kvar: Array = column(float, np.inf)
    export_limit_kvar: Array = column(float, np.inf)
    angle_deg: Array = column(float, 0.0)  # which `voltage` leaves out, and the ties hold
    conductors: Array = column(int, 1)  # that each of its K slots stands for: 3 if it is balanced
    added: Array = column(bool, False)  # by the study
    shape: Array = column(str, "")  # key of `Feeder.shapes`, whose `p` is a factor on `voltage`
    star: Array = column(int, 0)  # the OpenDSS node that its phases return to
    # If the file has a source for each phase: their names, and their shapes in place of `shape`.
    parts: Array = column(str, "", ("K",))
    part_shapes: Array = column(str, "", ("K",))


@dataclass(frozen=True, eq=False)
class Connected(Table):
    """An element shares its power equally among its legs.

    In wye each phase is a leg to the bus's neutral, or else to earth. In delta two phases make one
    leg, and three make three.
    """

    name: Array = column(str)
    bus: Array = column(int)
    phases: Array = column(bool, True, ("K",))
    delta: Array = column(bool, False)
    to_earth: Array = column(bool, False)  # in wye, although its bus has a neutral

    @staticmethod
    def joined(*tables: "Connected") -> "Connected":
        """The connections alone, of elements of any kind."""
        names = Connected.__dataclass_fields__
        return Connected(
            *(np.concatenate([getattr(one, name) for one in tables]) for name in names)
        )


@dataclass(frozen=True, eq=False)
class Loads(Connected):
    """A leg at u = |V| / v_nominal draws p·u^exponent_p + j·q·u^exponent_q.

    Outside v_low <= u <= v_high it follows `load_factor`, as in OpenDSS. Rows may share a
    name: a ZIP load is three of them. A generator that is not scheduled is a negative load.
    """

    p_kw: Array = column(float)
    q_kvar: Array = column(float, 0.0)
    exponent_p: Array = column(float, 0.0)
    exponent_q: Array = column(float, 0.0)
    v_nominal: Array = column(float, 1.0)  # across a leg: about √3 in delta
    v_low: Array = column(float, 0.0)
    v_high: Array = column(float, np.inf)
    v_floor: Array = column(float, 0.5)  # below which it is its nominal impedance
    # The exponents that set its power at the band's edges, seen from outside. NaN: as inside.
    outer_p: Array = column(float, np.nan)
    outer_q: Array = column(float, np.nan)
    shape: Array = column(str, "")  # key of `Feeder.shapes`
    fixed: Array = column(bool, False)  # a system-wide load factor leaves it alone
    fixed_q: Array = column(bool, False)  # no profile changes its var
    # If `p_max_kw` is a number, the load may be scheduled within these ranges.
    p_min_kw: Array = column(float, 0.0)
    p_max_kw: Array = column(float, np.nan)
    q_min_kvar: Array = column(float, 0.0)
    q_max_kvar: Array = column(float, 0.0)
    cost: Array = column(float, 0.0)  # per kWh
    cost_curve: Array = column(str, "")  # in its place: a `CostCurve` of readers/ranged.py, as text
    replaced: Array = column(bool, False)  # a flexible device draws in its place
    replaced_kw: Array = column(float, 0.0)  # the `p_kw` that it had before that
    added: Array = column(bool, False)  # by the study: the user's circuit does not hold it

    @property
    def jump(self) -> Array:
        """Whether its power jumps at the edges of its band."""
        return (abs(self.outer_p - self.exponent_p) > 0) | (abs(self.outer_q - self.exponent_q) > 0)

    def law(self, part: str) -> tuple[Array, ...]:
        """The arguments of `load_factor` after the voltage, for the part "p" or "q"."""
        inner, outer = getattr(self, f"exponent_{part}"), getattr(self, f"outer_{part}")
        return inner, np.where(np.isnan(outer), inner, outer), self.v_floor, self.v_low, self.v_high


@dataclass(frozen=True, eq=False)
class PV(Connected):
    p_kw: Array = column(float)  # output at factor 1
    kva: Array = column(float, np.inf)  # the inverter's rating
    kva_caps: Array = column(bool, True)  # it caps the output, and not only the var
    p_min_kw: Array = column(float, 0.0)  # below which the output is not curtailed
    p_max_kw: Array = column(float, np.inf)  # a further cap on the output
    reactive: Array = column(bool, False)  # var is scheduled inside the kVA circle
    q_min_kvar: Array = column(float, -np.inf)  # and inside this range
    q_max_kvar: Array = column(float, np.inf)
    q_kvar: Array = column(float, 0.0)  # otherwise: var at factor 1, scaled like the output
    fixed_q: Array = column(bool, False)  # or not scaled
    # What it then keeps where limits bind: `watt`, `var` or `pf`. Without one, only kW is capped.
    priority: Array = column(str, "")
    var_from_kw: Array = column(float, 0.0)  # the output below which it has no var
    full_var_from_kw: Array = column(
        float, 0.0
    )  # below this, its range of var shrinks in proportion
    cut_out: Array = column(bool, False)  # it is off in the file's own snapshot
    shape: Array = column(str, "")
    dispatchable: Array = column(bool, False)  # without a profile, it may give up to `p_max_kw`
    cost: Array = column(float, 0.0)  # per kWh of that
    cost_curve: Array = column(str, "")  # as in `Loads`
    replaced_kw: Array = column(float, 0.0)  # its `p_kw`, if a generator runs in its place
    added: Array = column(bool, False)  # by the study: the user's circuit does not hold it
    # Its own curves, as JSON lists of [voltage, share]. They are level beyond their ends.
    volt_var: Array = column(str, "")
    volt_watt: Array = column(str, "")
    # The kvar that the var curve's 1 and −1 stand for. NaN: what the kVA leave beside the output.
    var_base: Array = column(float, np.nan, (2,))
    watt_base: Array = column(float, np.nan)  # the kW of the watt curve's 1. NaN: what is available
    # The curves' voltage is the mean across these legs, over `v_nominal`.
    sensed: Array = column(bool, True, ("K",))
    sensed_delta: Array = column(bool, False)
    sensed_to_earth: Array = column(bool, False)
    v_nominal: Array = column(float, 1.0)
    controller: Array = column(str, "")  # of the user's circuit, which holds the curves
    curves_act: Array = column(bool, True)  # in the file's own run

    @property
    def has_curve(self) -> Array:
        return (self.volt_var != "") | (self.volt_watt != "")


@dataclass(frozen=True, eq=False)
class Batteries(Connected):
    """In a case, the batteries are followed by the other devices of the storage model."""

    p_kw: Array = column(float)
    kwh: Array = column(float)
    kva: Array = column(float)
    charge_kw: Array = column(float, np.inf)  # where one direction has less than p_kw
    discharge_kw: Array = column(float, np.inf)
    q_min_kvar: Array = column(float, -np.inf)  # of var that is scheduled, into the feeder
    q_max_kvar: Array = column(float, np.inf)
    soc_min: Array = column(float, 0.0)  # fractions of kwh
    soc_max: Array = column(float, 1.0)
    soc_initial: Array = column(float, np.nan)  # NaN: midway between the limits
    charge_efficiency: Array = column(float, 1.0)
    discharge_efficiency: Array = column(float, 1.0)
    self_discharge: Array = column(float, 0.0)  # the share that is lost in an hour
    added: Array = column(bool, False)
    kind: Array = column(str, BATTERY)
    var_per_kw: Array = column(float, 0.0)  # var that goes with its power
    base_kw: Array = column(float, 0.0)  # that it always gives, beside what is scheduled
    cost: Array = column(float, 0.0)  # per kWh that it gives
    quadratic_cost: Array = column(float, 0.0)  # per kW²·h of what is scheduled, beside `base_kw`
    standing_cost: Array = column(float, 0.0)  # per hour, whatever it does
    invested: Array = column(
        bool, False
    )  # by `invest`: it ends with the charge that it starts with

    @property
    def are_batteries(self) -> Array:
        return self.kind == BATTERY

    @property
    def most_kw(self) -> tuple[Array, Array]:
        """When charging, and when discharging."""
        return np.minimum(self.p_kw, self.charge_kw), np.minimum(self.p_kw, self.discharge_kw)


@dataclass(frozen=True, eq=False)
class Shape:
    """Factors on p and q that the feeder's file states, from its hour 0, repeating."""

    step_hours: float  # 0 if its steps have no length: each is then one period
    p: Array
    q: Array
    hours: tuple[float, ...] = ()  # of each point, if they are uneven
    # How uneven points are read. `hold`: each holds until the next, and the last for `step_hours`.
    # `linear` and `edge`: as OpenDSS does, at the end of each step of a run in `step_hours`.
    # Even points may be `nearest`: a period no longer than a step gets the one nearest to its end.
    between: Literal["hold", "linear", "edge", "nearest"] = "hold"
    lead_hours: float = 0.0  # by which it is ahead of the feeder's clock
    start: str = ""  # the date and time of hour 0 in ISO 8601, if the file states one
    # Its hours at which the clocks change, each with the hours by which they are put forward.
    clock_changes: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True)
class Origin:
    """Where the AC check finds the user's own model."""

    tool: Literal["opendss", "pandapower", "generated"] = "generated"
    # OpenDSS: the master file's path. pandapower: the net as JSON. Generated: nothing.
    model: str = ""
    hashes: Mapping[str, str] = field(default_factory=dict)  # SHA-256 of each file that was read


@dataclass(frozen=True, eq=False)
class Feeder:
    name: str
    buses: Buses
    branches: Branches
    sources: Sources
    loads: Loads
    pv: PV
    batteries: Batteries
    shapes: Mapping[str, Shape] = field(default_factory=dict)
    start_hour: float = 0.0  # in its shapes, at which the file's own run starts
    run_step_hours: float = 0.0  # of that run, if the file states one
    origin: Origin = Origin()
    notes: tuple[str, ...] = ()  # all that was ignored or approximated, a sentence each
    controls: Controls = field(default_factory=lambda: Controls.of(0, 1))
    steps: Steps = field(default_factory=lambda: Steps.of(0, 1))
    # In a case: the manual taps that its study leaves where they are.
    unnamed_taps: Controls = field(default_factory=lambda: Controls.of(0, 1))

    @cached_property
    def meshed(self) -> bool:
        return bool((self.buses.twin >= 0).any())

    @property
    def shown_names(self) -> Array:
        """Of the buses. A copy goes by its twin's name, and a source's terminals by their bus's."""
        buses, lead = self.buses, self.branches.lead
        names = np.where(buses.twin >= 0, buses.name[buses.twin], buses.name)
        names[buses.parent[lead]] = names[lead]
        return names

    @property
    def at_sources(self) -> Array:
        """Whether each bus is one whose voltage a source sets."""
        return (self.buses.parent < 0) | self.branches.source_impedance | self.branches.lead

    @property
    def four_wire(self) -> bool:
        return self.phase_count == CONDUCTORS

    @property
    def phase_count(self) -> int:
        return self.buses.phases.shape[1]

    @property
    def meters(self) -> Array:
        """The bus at which each source's import is metered."""
        meter = np.arange(len(self.buses))
        behind = np.flatnonzero(self.branches.source_impedance)
        meter[self.buses.parent[behind]] = behind
        return meter[self.sources.bus]
