"""The sources' voltages in each period."""

import numpy as np

from mpopf.case.feeder import PHASES, Sources
from mpopf.case.profiles import Profiles
from mpopf.case.table import Array


def source_phasors(sources: Sources, profiles: Profiles) -> Array:
    """[sources, K, periods]: under their shapes, and then under the tables' columns."""
    voltage = np.repeat(sources.voltage[:, :, None], profiles.periods, axis=2)
    phases = voltage[:, :PHASES]
    if (factors := profiles.source_voltage) is not None:
        phases *= factors.reshape(len(sources), -1, profiles.periods)
    first = phases[0]
    if profiles.source_pu is not None:
        stated = profiles.source_pu[: len(first)]
        first *= np.divide(
            stated, abs(first), out=np.ones(first.shape), where=(stated > 0) & (first != 0)
        )
    if profiles.source_angle is not None:
        angle = np.radians(profiles.source_angle[: len(first)] - sources.angle_deg[0])
        first[:] = np.where(np.isnan(angle), first, abs(first) * np.exp(1j * np.nan_to_num(angle)))
    return voltage
