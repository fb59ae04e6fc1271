# Vehicles, and a second substation: snakemake --cores N --configfile config/operation.yaml
title: Vehicles and a second substation
results: results/operation

studies:
  # Charged on arrival, these pull the voltage below its limit; see the result's `worth`.
  lv33_vehicles:
    feeder: lv33
    evs:
      - {bus: "17", arrive: 0, depart: 8, kwh: 25, kw: 22}
      - {bus: "18", arrive: 0, depart: 8, kwh: 25, kw: 22}
      - {bus: "22", arrive: 0, depart: 8, kwh: 25, kw: 22}
      - {bus: "23", arrive: 0, depart: 8, kwh: 25, kw: 22}
  angle:
    feeder: ieee123
    horizon: {periods: 24}
    source_voltage_pu: 1.05
    voltage_limits_pu: [0.90, 1.10]
    # Batteries and inverters keep both from exporting, and where they cannot, export least.
    substation: {export_limit_kw: 0}
    limits: soft
    sources:
      add: [{bus: 116, pu: 1.05, r_ohm: 0.034611, x_ohm: 0.27689}]
    sweep:
      batteries.existing: [true, false]
      sources.add.0.angle_deg: [-7, -6, -5, -4, -3, 0, 4, 8, 11, 12, 13, 14, 15, 16]

figures:
  lv33_vehicles:
    kind: flexible
    studies: [lv33_vehicles]
    caption: Four vehicles on lv33. Charging on arrival breaks a limit, and the schedule does not.
  angle:
    kind: against_angle
    studies: [angle]
    caption: >-
      Answers the tADMM authors' question on two substations in kind only: their loads were not
      available, and our first source has no impedance. The range ends at the last angle solved
      at which neither exports. Beyond it, batteries reduce the export whatever that costs.
