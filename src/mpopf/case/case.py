"""A study with everything that it refers to, read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mpopf.case.curves import following
from mpopf.case.feeder import Feeder
from mpopf.case.forecast import Forecast
from mpopf.case.model import Model
from mpopf.case.plants import plant_output, plant_rating
from mpopf.case.profiles import Profiles
from mpopf.case.sources import source_phasors
from mpopf.case.study import Study
from mpopf.case.table import Array, Selection


class Flexibility(NamedTuple):
    """What the storage model needs of the devices that follow the batteries, [devices, periods]."""

    charge_kw: Array  # the most
    discharge_kw: Array
    low_kwh: Array  # at the period's end
    high_kwh: Array
    withdrawal_kw: Array
    uncontrolled_kva: Array  # what each would give if it were not scheduled


class Stay(NamedTuple):
    """A vehicle's stop at a plug, a device of the storage model that other stops use too."""

    plug: str
    periods: range
    earlier_kwh: float  # that the plug has given before


@dataclass(frozen=True, eq=False)
class Case:
    """`feeder` already holds the study's source voltage, limits and devices."""

    study: Study
    feeder: Feeder
    profiles: Profiles
    hashes: Mapping[str, str] = field(default_factory=dict)  # SHA-256 of each input file
    flexibility: Flexibility | None = None
    positions: Array | None = None  # of the controls, [controls, periods]; None if they are held
    earlier_positions: Array | None = None  # in a receding horizon, those before the first period
    upgraded: Array | None = None  # by bus: its branch's rating over that in the feeder's file
    first_kwh: Array | None = None  # of each store, if a caller replaces the feeder's first charge
    # There too: makes the case up to this window's end, and the dispatch before the window.
    committed: "Callable[[], tuple[Case, Dispatch]] | None" = None
    stays: Mapping[str, Stay] = field(default_factory=dict)  # by name, in the whole horizon
    forecast: Forecast | None = None  # for the whole horizon

    def during(self, periods: Selection) -> "Case":
        flexible = self.flexibility
        return replace(
            self,
            profiles=self.profiles.during(periods),
            flexibility=flexible and Flexibility(*(values[:, periods] for values in flexible)),
            positions=None if self.positions is None else self.positions[:, periods],
        )

    @property
    def control_mode(self) -> str:
        """A copper plate has no voltage to control."""
        stated, controls = self.study.controls, self.feeder.controls
        if not (len(controls) and self.model.has_network):
            return "hold"
        mode: Any = getattr(stated, "mode", stated)
        return mode or ("follow" if controls.acts.any() else "hold")

    @cached_property
    def on_curves(self) -> Array:
        """Whether each plant follows its curves, and so is not scheduled."""
        return following(self.feeder.pv, self.study) & (not self.model.convex)

    @cached_property
    def model(self) -> Model:
        """The study's, or else the feeder's default."""
        return Model(self.study.model or default_model(self.feeder, self.study))

    def pv_output(self, plants: Selection = slice(None)) -> Array:
        """kW + j·kvar of each PV plant that is left to itself, [plants, periods]."""
        return plant_output(self.feeder.pv, self.profiles.pv, plants)

    def pv_rating(self) -> Array:
        """The most kVA that each plant handles."""
        return plant_rating(self.feeder.pv, self.profiles.pv)

    def source_voltage(self) -> Array:
        """The phasors of each source, [sources, K, periods]."""
        return source_phasors(self.feeder.sources, self.profiles)

    def load_power(self, periods: Selection = slice(None)) -> Array:
        """kW + j·kvar of each load at its nominal voltage, [loads, periods]."""
        loads, profiles = self.feeder.loads, self.profiles
        p_kw = loads.p_kw[:, None] * profiles.load_p.dense(periods)
        return p_kw + 1j * loads.q_kvar[:, None] * profiles.load_q.dense(periods)

    def net_load_kw(self) -> Array:
        """Of all loads less all PV, left to themselves and without losses, [periods]."""
        factors = self.profiles.load_p
        by_curve = np.bincount(factors.curve_of, self.feeder.loads.p_kw, len(factors.curves))
        return by_curve @ factors.curves - self.pv_output().real.sum(axis=0)


def default_model(feeder: Feeder, study: Study) -> Model:
    simple = feeder.phase_count == 1 and not feeder.meshed
    return Model.SOCP if simple and not following(feeder.pv, study).any() else Model.AC


@dataclass(frozen=True, eq=False)
class Dispatch:
    """Set points in kW + j·kvar, positive into the feeder, [devices, periods]."""

    pv: Array
    batteries: Array

    @classmethod
    def idle(cls, case: Case) -> "Dispatch":
        """Batteries rest, vehicles charge on arrival, and all else follows its profile."""
        devices = case.feeder.batteries
        power = np.zeros((len(devices), case.profiles.periods), complex)
        if case.flexibility:
            power[~devices.are_batteries] = case.flexibility.uncontrolled_kva
        return cls(case.pv_output(), power)

    def answered(self, case: Case, on_curves: Array | None) -> "Dispatch":
        """With what the plants that follow their curves give in a power flow."""
        if on_curves is None:
            return self
        pv = self.pv.copy()
        pv[case.on_curves] = on_curves
        return Dispatch(pv, self.batteries)

    def during(self, periods: Selection) -> "Dispatch":
        return Dispatch(self.pv[:, periods], self.batteries[:, periods])
