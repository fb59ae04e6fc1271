# Public unbalanced circuits, which are not part of mpopf. docs/your-feeder.md says where to get them.
#   snakemake --cores N --configfile config/unbalanced.yaml --config feeders=PATH
title: Unbalanced circuits over a day
results: results/unbalanced

studies:
  ieee13:
    feeder: 13Bus/IEEE13Nodeckt.dss
    profiles: paper
    horizon: &day {periods: 96}
    batteries: {penetration: {share: 0.5, size: 0.2}}
  ieee123:
    feeder: 123Bus/IEEE123Master.dss
    profiles: paper
    horizon: *day
    batteries: {penetration: {share: 0.3}}
  # Its loads follow their own one-minute shapes, as the table has no load column.
  european_lv:
    feeder: LVTestCase/Master.dss
    profiles: day.csv
    horizon: *day
    pv: {penetration: {share: 0.3}}
    batteries: {penetration: {share: 0.3}}
  ieee9500:
    feeder: ieee9500/Master-unbal-initial-config.dss
    profiles: paper
    horizon: *day
    voltage_limits_pu: [0.90, 1.06]
    batteries: {penetration: {share: 0.2}}
  # Taps and capacitors held, following their controllers, and scheduled with the batteries.
  ieee123_controls:
    feeder: 123Bus/IEEE123Master.dss
    profiles: day.csv
    voltage_limits_pu: [0.95, 1.05]
    limits: soft
    batteries: {penetration: {share: 0.3, size: 1.5}}
    sweep: {controls: [hold, follow, schedule]}

figures:
  controls:
    kind: controls
    studies: [ieee123_controls]
    caption: The three modes of `controls` on IEEE 123.
