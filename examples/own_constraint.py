"""A constraint of one's own: the import may change by at most 60 kW from one hour to the next."""

import cvxpy as cp

import mpopf

study = mpopf.prepare({"feeder": "ieee123", "horizon": {"periods": 24}})
model = study.to_cvxpy()
ramp = cp.diff(model.import_kw[0])  # of the first source, by period
free, smooth = model.solve(), model.solve(constraints=[cp.abs(ramp) <= 60])

for result in (free, smooth):
    steepest = result.substation.p_kw.diff().abs().max()
    print(result.status, result.objective, steepest)
