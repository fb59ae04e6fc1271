"""The customers of `envelopes`, and the feeder without what is behind their meters."""

from dataclasses import dataclass, replace

import numpy as np

from mpopf.case.case import Case, Dispatch
from mpopf.case.errors import InputError
from mpopf.case.feeder import Connected
from mpopf.case.profiles import Factors
from mpopf.case.table import Array
from mpopf.readers.connections import Connector
from mpopf.readers.opendss.loads import GENERATOR


@dataclass(frozen=True, eq=False)
class Customers:
    places: Connected
    forecast: Array  # kW + j·kvar that each draws, [customers, periods]
    loads: Array  # whether each of the feeder's loads is behind a meter

    @classmethod
    def of(cls, case: Case) -> "Customers":
        assert case.study.envelopes
        loads, names = case.feeder.loads, case.study.envelopes.customers
        gives = (loads.p_kw < 0) | np.array([one.startswith(GENERATOR) for one in loads.name], bool)
        connector = Connector(case.feeder)
        try:
            found = map(connector.parts_of, loads.name[~gives] if names == "all" else names)
            parts = list(dict.fromkeys(map(tuple, found)))
        except InputError as error:
            raise InputError(f"envelopes.customers: {error}") from None
        if not parts:
            raise InputError(f"envelopes.customers: there is no load in {case.feeder.name}")
        power = case.load_power() + loads.replaced_kw[:, None] * case.profiles.load_p.dense()
        phases = [loads.phases[list(rows)].any(axis=0) for rows in parts]
        places = Connected.joined(loads).take([rows[0] for rows in parts]).update(phases=phases)
        behind = gives & _behind(places, loads)
        behind[np.concatenate(parts)] = True
        return cls(places, np.array([power[list(rows)].sum(axis=0) for rows in parts]), behind)

    def left_out(self, case: Case, dispatch: Dispatch) -> tuple[Case, Dispatch]:
        """Their loads and devices stay in the tables, without power."""
        feeder, profiles = case.feeder, case.profiles
        load_p, load_q = (
            Factors(
                np.vstack([one.curves, np.zeros(profiles.periods)]),
                np.where(self.loads, len(one.curves), one.curve_of),
            )
            for one in (profiles.load_p, profiles.load_q)
        )
        behind, pv = _behind(self.places, feeder.pv), feeder.pv
        if (behind & pv.has_curve).any():
            curves = {
                key: np.where(behind, "", getattr(pv, key)) for key in ("volt_var", "volt_watt")
            }
            case = replace(case, feeder=replace(feeder, pv=pv.update(**curves)))
        return replace(case, profiles=replace(profiles, load_p=load_p, load_q=load_q)), Dispatch(
            dispatch.pv * ~behind[:, None],
            dispatch.batteries * ~_behind(self.places, feeder.batteries)[:, None],
        )


def _behind(places: Connected, devices: Connected) -> Array:
    """Whether a customer at each device's bus has all its phases."""
    elsewhere = devices.phases[:, None] & ~places.phases
    return ((devices.bus[:, None] == places.bus) & ~elsewhere.any(axis=2)).any(axis=1)
