"""A heuristic of one's own, scored against the bound: charge when cheap, discharge when dear."""

import numpy as np
import pandas as pd

import mpopf

study = mpopf.prepare({"feeder": "ieee123", "horizon": {"periods": 24}})
best = study.solve()
price = best.profiles.price.to_numpy()
# Discharge is positive. The four cheapest hours charge, and the four dearest discharge.
rank = price.argsort().argsort()
direction = np.select([rank < 4, rank >= len(price) - 4], [-1, 1])

buses = best.layout.set_index("bus")
rows = []
for battery in best.batteries.query("period == 1").itertuples():
    kw, kwh = buses.loc[battery.bus, ["battery_kw", "battery_kwh"]]
    stored = battery.soc_start_kwh
    for period, sign in enumerate(direction, 1):
        p_kw = np.clip(sign * kw, stored - 0.95 * kwh, stored - 0.3 * kwh)  # within its band
        stored -= p_kw
        rows.append({"period": period, "name": battery.name, "p_kw": p_kw})

played = study.evaluate(pd.DataFrame(rows))
print(played.status, played.objective, best.lower_bound)
print(f"At most {played.objective / best.lower_bound - 1:.2%} above the optimum")
