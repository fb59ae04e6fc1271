# What `make benchmark` measures. `axes` are the columns of the figure that a case appears in.
# `random` replaces `study`'s feeder by a seeded one with mixed battery sizes and durations.
cases:
  ieee123:
    study: &base {feeder: ieee123, horizon: {periods: 48}}
    methods: [clarabel, scs, tadmm-power, tadmm-local, tadmm-full, temporal-neighbour, enapp]
    axes: buses periods
  x2:
    study: {<<: *base, feeder: ieee123x2}
    methods: [clarabel, tadmm-power, tadmm-local, tadmm-full, temporal-neighbour, enapp]
    axes: buses
  x8:
    study: {<<: *base, feeder: ieee123x8}
    methods: &fast [clarabel, tadmm-power, tadmm-local]
    axes: buses
  x20:
    study: {<<: *base, feeder: ieee123x20}
    methods: *fast
    threads: [2, 1]
    axes: buses threads
  x80:
    study: {<<: *base, feeder: ieee123x80}
    methods: *fast
    axes: buses
  t6:
    study: {<<: *base, horizon: {periods: 6}}
    methods: [clarabel, scs, tadmm-power, tadmm-local, tadmm-full, temporal-neighbour, enapp]
    axes: periods
  t480:
    study: {<<: *base, horizon: {periods: 480}}
    methods: [clarabel, tadmm-power]
    axes: periods
  year:
    study: {feeder: ieee123, profiles: year}
    methods: [tadmm-power]
  tight:
    study: {<<: *base, source_voltage_pu: 1.009}
    methods: &two [clarabel, tadmm-power]
  x20_lossy:
    study: {<<: *base, feeder: ieee123x20, batteries: {efficiency: 0.95}}
    methods: [tadmm-power]
  random_1: {random: {seed: 1, buses: 150, periods: 48}, methods: *two}
  random_2: {random: {seed: 2, buses: 400, periods: 48}, methods: *two}
  random_3: {random: {seed: 3, buses: 1000, periods: 48}, methods: *two}
  ieee9500:
    public: true
    study: &large
      feeder: ieee9500/Master-unbal-initial-config.dss
      profiles: paper
      horizon: {periods: 96}
      voltage_limits_pu: [0.90, 1.06]
      batteries: {penetration: {share: 0.2}}
      gap: 1.0e-4
    methods: [tadmm-power]
  ieee9500_linear:
    public: true
    study: {<<: *large, model: lindistflow, horizon: {periods: 4}}
    methods: [clarabel]

# Each is a ratio of two measurements of this run, as case/method/threads/quantity, or one alone.
targets:
  - [Clarabel over tadmm-power on ieee123, ieee123/clarabel/2/seconds, ieee123/tadmm-power/2/seconds, ">=", 10]
  - [The same on ieee123x20, x20/clarabel/2/seconds, x20/tadmm-power/2/seconds, ">=", 20]
  - [The same on ieee123x80, x80/clarabel/2/seconds, x80/tadmm-power/2/seconds, ">=", 20]
  - [The same on a random feeder of 150 buses, random_1/clarabel/2/seconds, random_1/tadmm-power/2/seconds, ">=", 10]
  - [The same on one of 400, random_2/clarabel/2/seconds, random_2/tadmm-power/2/seconds, ">=", 10]
  - [The same on one of 1000, random_3/clarabel/2/seconds, random_3/tadmm-power/2/seconds, ">=", 10]
  - [The same with the voltage limit binding, tight/clarabel/2/seconds, tight/tadmm-power/2/seconds, ">=", 1]
  - [Clarabel over tadmm-local on ieee123, ieee123/clarabel/2/seconds, ieee123/tadmm-local/2/seconds, ">=", 1]
  - [Time for ten times the buses, x80/tadmm-power/2/seconds, x8/tadmm-power/2/seconds, "<=", 15]
  - [Memory for ten times the buses, x80/tadmm-power/2/peak_mb, x8/tadmm-power/2/peak_mb, "<=", 15]
  - [Time for ten times the periods, t480/tadmm-power/2/seconds, ieee123/tadmm-power/2/seconds, "<=", 15]
  - [Memory for ten times the periods, t480/tadmm-power/2/peak_mb, ieee123/tadmm-power/2/peak_mb, "<=", 15]
  - [One thread over two on ieee123x20, x20/tadmm-power/1/seconds, x20/tadmm-power/2/seconds, ">=", 1.6]
  - [Lossy over lossless batteries, x20_lossy/tadmm-power/2/seconds, x20/tadmm-power/2/seconds, "<=", 2]
  - [MB on ieee123x80, x80/tadmm-power/2/peak_mb, null, "<=", 1500]
  - [MB for a year of hours, year/tadmm-power/2/peak_mb, null, "<=", 4000]
  - [MB on IEEE 9500, ieee9500/tadmm-power/2/peak_mb, null, "<=", 6000]
  - [Seconds on IEEE 9500 with reading and the AC check, ieee9500/tadmm-power/2/whole_seconds, null, "<=", 300]
