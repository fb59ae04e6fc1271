# The long sweeps: snakemake --cores N --configfile config/sweeps.yaml
title: Sweeps over periods, ρ and penalty rules
results: results/sweeps

studies:
  periods:
    feeder: ieee123
    sweep: {horizon.periods: [6, 24, 48, 96, 144, 480]}
    methods: [centralized, tadmm-power, tadmm-local, ddp]
  # The work of these two grows faster than T.
  periods_short:
    feeder: ieee123
    sweep: {horizon.periods: [6, 24, 48, 96, 144]}
    methods: [tadmm-full, temporal-neighbour]
  rho:
    feeder: ieee123
    horizon: {periods: 48}
    penalty: fixed
    sweep: {rho: [500, 2000, 8000, 32000, 128000]}
    methods: [tadmm-power, tadmm-local, tadmm-full]
  rules:
    feeder: ieee123
    horizon: {periods: 48}
    rho: 20000
    sweep: {penalty: [adaptive, fixed, balanced, two-phase]}
    methods: [tadmm-local, tadmm-full]
  ieee123:
    feeder: ieee123
    horizon: {periods: 48}
    methods: &all [centralized, tadmm-power, tadmm-local, tadmm-full, temporal-neighbour, enapp, greedy]
  lv33:
    feeder: lv33
    methods: *all

figures:
  time_against_periods:
    kind: time_against_periods
    studies: [periods, periods_short]
    caption: On ieee123. Answers section 4.5 of the localized tADMM paper.
  time_against_rho:
    kind: time_against_rho
    studies: [rho]
    caption: On ieee123 at T = 48, with ρ fixed.
  penalty_rules:
    kind: convergence
    studies: [rules]
    methods: [tadmm-local]
    caption: tadmm-local on ieee123 at T = 48. Answers section 2.6 of the localized tADMM paper.
  lv33_batteries:
    kind: batteries
    studies: [lv33]
    caption: Every method on lv33, whose line data and prices are stand-ins.
