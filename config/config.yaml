# The papers' studies. An entry of `studies` is a study (docs/study.md) with its `methods` and,
# if wanted, a `sweep`. docs/workflow.md explains the rest.
title: Multi-period optimal power flow, reproduced
published: published.yaml

studies:
  ieee123:
    feeder: ieee123
    horizon: {periods: 48, hours: 24}
    methods:
      - centralized
      - tadmm-power
      - tadmm-local
      - tadmm-full
      - temporal-neighbour
      - ddp
      - ddp-first-order
      - enapp
      - greedy
  ieee123_paper_rule:
    feeder: ieee123
    horizon: {periods: 48}
    penalty: two-phase
    rho: 20000
    stop: paper
    methods: [tadmm-local]
  ieee123_tight:
    feeder: ieee123
    horizon: {periods: 48}
    source_voltage_pu: 1.009
    penalty: two-phase
    rho: 20000
    methods: [centralized, tadmm-local]
  ieee123_periods:
    feeder: ieee123
    sweep: {horizon.periods: [6, 24, 96]}
    methods: [centralized, tadmm-power, tadmm-local, tadmm-full, ddp]
  ieee123_lossless:
    feeder: ieee123
    model: lindistflow
    sweep: {horizon.periods: [6, 24, 48, 96, 144, 480]}
    methods: [centralized]
  ieee123c:
    feeder: ieee123c
    gap: 1.0e-8   # to show the published digits
    sweep: {horizon.periods: [6, 12, 24, 48, 96, 144]}
    methods: [tadmm-power]
  copperplate:
    feeder: copperplate
    methods: [centralized, tadmm-power]
  copperplate_paper_rule:
    feeder: copperplate
    rho: 10
    stop: paper
    sweep: {penalty: [fixed, balanced]}
    methods: [tadmm-full]
  lv33:
    feeder: lv33
    methods: [centralized, tadmm-power, temporal-neighbour]
  lv33_no_batteries:
    feeder: lv33
    batteries: {existing: false}
    methods: [centralized]
  lv33_floor:
    feeder: lv33
    voltage_overrides:
      - {bus: "23", phase: c, periods: [5, 6, 7, 8], min_pu: 0.99}
    methods: [centralized, temporal-neighbour]
  # The ENApp study prints neither its device sizes nor its profiles. Ours: at every load bus, PV
  # and a four-hour battery of 0.35 times the load, on inverters of 1.2 times that.
  enapp:
    feeder: ieee123
    objective: losses
    profiles: enapp_profiles.csv
    pv: {existing: false, penetration: {share: 1, size: 0.35}}
    batteries:
      existing: false
      penetration: {share: 1, size: 0.35, hours: 4}
      soc_min: 0.30
      soc_max: 0.95
      efficiency: 0.95
      reactive: true
      cycling: 1.0e-3
      terminal: initial
      terminal_weight: 50
    sweep: {horizon.hours: [0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75, 2]}
    methods: [centralized, enapp, greedy]

figures:
  ieee123_inputs:
    kind: inputs
    studies: [ieee123]
    caption: The input curves of the tADMM papers, for ieee123 at T = 48.
  ieee123_batteries:
    kind: batteries
    studies: [ieee123]
    methods: &tadmm [centralized, tadmm-power, tadmm-local, tadmm-full, ddp]
    caption: Answers the battery dispatch that section 4 of the localized tADMM paper describes.
  ieee123_voltage:
    kind: voltage
    studies: [ieee123]
    methods: [centralized, tadmm-local]
    caption: Answers the voltage regulation in section 4 of the localized tADMM paper.
  ieee123_substation:
    kind: substation
    studies: [ieee123]
    methods: *tadmm
    caption: The quantity that both tADMM papers minimise.
  ieee123_var:
    kind: var
    studies: [ieee123]
    methods: *tadmm
    caption: Answers the PV operation in section 4 of the localized tADMM paper.
  ieee123_nodal_price:
    kind: nodal_price
    studies: [ieee123]
    methods: [tadmm-power]
    caption: Our addition, on the tADMM papers' feeder. The drawing is a tree, not a map.
  ieee123_time:
    kind: time_against_periods
    studies: [ieee123_periods, ieee123]
    methods: *tadmm
    caption: Answers the computational performance in section 4.5 of the localized tADMM paper.
  ieee123_convergence:
    kind: convergence
    studies: [ieee123]
    methods: [centralized, tadmm-power, tadmm-local, tadmm-full, temporal-neighbour, ddp, ddp-first-order]
    caption: >-
      The ADMM and DDP methods with default settings, beside section 4.5 of the localized tADMM paper.
      Each method's residuals and ρ are in its own units (docs/methods.md).
  ieee123_two_phase:
    kind: convergence
    studies: [ieee123_paper_rule, ieee123_tight]
    methods: [tadmm-local]
    labels: [source 1.03 p.u., source 1.009 p.u.]
    caption: >-
      Answers sections 2.6 and 4.5 of the localized tADMM paper: tadmm-local under its two-phase
      rule, with the rule's events marked. At 1.009 p.u. the lower voltage limit binds.
  copperplate_convergence:
    kind: convergence
    studies: [copperplate_paper_rule.fixed, copperplate_paper_rule.balanced]
    labels: [fixed ρ, balanced ρ]
    caption: >-
      Answers the copper-plate example of the tADMM papers. The load's phase and the charge limits
      are stand-ins.
  lv33_feeder:
    kind: feeder
    studies: [lv33]
    methods: [temporal-neighbour]
    caption: Answers Fig. 2 of the LV paper. Its line data and load placement are a model-made stand-in.
  lv33_exchange:
    kind: exchange
    studies: [lv33, lv33_no_batteries]
    methods: [centralized]
    labels: [with batteries, without]
    caption: Answers Fig. 3 of the LV paper. The feeder and the prices are stand-ins.
  lv33_batteries:
    kind: each_battery
    studies: [lv33]
    methods: [temporal-neighbour]
    caption: Answers Fig. 4 of the LV paper, by temporal-neighbour. The feeder and the prices are stand-ins.
  lv33_floor:
    kind: bus_voltage
    studies: [lv33, lv33_floor]
    methods: [temporal-neighbour]
    labels: [without the floor, with it]
    caption: Answers Fig. 5 of the LV paper, by temporal-neighbour. The feeder and the prices are stand-ins.
  enapp_boundaries:
    kind: boundaries
    studies: [enapp.2]
    methods: [enapp]
    caption: Answers the ENApp study's convergence plots. Device sizes and profiles are stand-ins.
  enapp_charge_against_discharge:
    kind: charge_against_discharge
    studies: [enapp.2]
    methods: [centralized, enapp]
    caption: >-
      Answers the ENApp study's plots of simultaneous charging and discharging: no point lies off
      the axes. Device sizes and profiles are stand-ins.
  enapp_methods:
    kind: losses
    studies: [enapp.2]
    caption: >-
      Answers the ENApp study's comparison of centralized, ENApp and greedy. Device sizes and
      profiles are stand-ins.
  enapp_time:
    kind: time_against_periods
    studies: [enapp]
    methods: [centralized, enapp]
    caption: Answers the ENApp study's table of time against T. Device sizes and profiles are stand-ins.
