# A planner's questions: snakemake --cores N --configfile config/planning.yaml
# docs/planning.md explains them. The tables and the costs are made up.
title: What to build, and how much more the feeder can take
results: results/planning

studies:
  # Where, and how big? Four days stand for the year.
  storage:
    feeder: case33bw
    profiles: seasons.csv
    voltage_limits_pu: [0.93, 1.05]
    batteries: {efficiency: 0.95}
    invest:
      batteries: {buses: all, per_kw_year: 40, per_kwh_year: 60, max_sites: 2}
      pv: {buses: [17, 24, 32], per_kw_year: 120, max_kw: 500}
  # What should be built, within a budget, so that the worst days of lost supply cost least?
  outages: &outages
    feeder: case33bw
    profiles: outages.csv
    batteries: {efficiency: 0.95}
    horizon: {shared_hours: 11}  # until the first outage, nobody knows which day it is
    shedding: {per_kwh: 5}
    risk: {cvar: 0.95, weight: 0.5}
    invest:
      batteries: {buses: [5, 17, 24, 32], per_kw_year: 20, per_kwh_year: 35}
      budget_per_year: 150000
  budget:
    <<: *outages
    sweep: {invest.budget_per_year: [0, 100000, 200000, 400000]}
  # The same PV at every load bus, all at once.
  hosting_together:
    feeder: case33bw
    profiles: &summer {file: seasons.csv, select: {scenario: summer}}
    voltage_limits_pu: [0.9, 1.05]
    hosting: {of: pv, buses: loads}
  # PV at each bus alone.
  hosting_map:
    feeder: case33bw
    profiles: *summer
    voltage_limits_pu: [0.9, 1.05]
    hosting: {of: pv, each: true, max_kw: 10000}
  # What each customer may export and import in each hour, whatever the others do.
  envelopes:
    feeder: lv33
    model: ac
    profiles: *summer
    envelopes:
      customers: [load16a, load18b, load22c, load23c, load28c, load32c]
      export_kw: 20
      import_kw: 20
