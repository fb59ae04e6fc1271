# An operator's questions: snakemake --cores N --configfile config/operation.yaml
title: Vehicles, a second substation, scenarios and a forecast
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
  # One schedule for the morning, whichever of three days follows. The table is made up.
  tomorrow:
    <<: &feeder
      feeder: case33bw
      voltage_limits_pu: [0.94, 1.05]
      batteries:
        efficiency: 0.95
        terminal: initial
        add: [{bus: 17, kw: 400, kwh: 1600}, {bus: 32, kw: 400, kwh: 1600}]
      pv: {add: [{bus: 13, kw: 1000}, {bus: 29, kw: 1000}]}
    profiles: tomorrow.csv
    horizon: {shared_hours: 12}
  # Planned for the fair day, and played on the dull one.
  misled:
    <<: *feeder
    profiles: {file: tomorrow.csv, select: {scenario: dull}, ignore: [weight]}
    horizon:
      receding:
        lookahead_hours: 24
        commit_hours: 4
        forecast: {file: tomorrow.csv, select: {scenario: fair}, ignore: [weight]}

figures:
  tomorrow: {kind: scenarios, studies: [tomorrow]}
  misled: {kind: plan, studies: [misled]}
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
