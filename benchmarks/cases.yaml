# What `make benchmark` measures. `axes` are the columns of the figure that a case appears in.
# `random` replaces `study`'s feeder by a seeded one with mixed battery sizes and durations.
# `conic` is the faster of QOCO and Clarabel. It and `ipopt` run at our accuracy: see peers.py.
# `congested` makes a study of congested.py for each of its kinds and seeds.
cases:
  congested_100:
    congested: &small {kinds: [voltage, ratings, import, feed-in, all], seeds: [0, 1], buses: 100}
    methods: [conic, auto, tadmm-power]
  congested_1000:
    congested: {<<: *small, buses: 1000}
    methods: [conic, auto, tadmm-power]
  all_1000: {congested: &all {kinds: [all], seeds: [0, 1, 2, 3], buses: 1000}, methods: [auto]}
  all_10000: {congested: {<<: *all, buses: 10000}, methods: [auto]}
  congested_unbalanced:
    congested:
      kinds: [voltage, ratings, import, feed-in, all, overvoltage]
      seeds: [0, 1]
      buses: 60
      phases: 3
    methods: [ipopt, auto, tadmm-power]
  precise_100: {congested: *small, study: &precise {gap: 1.0e-7}, methods: [ddp]}
  precise_1000: {congested: {<<: *small, buses: 1000}, study: *precise, methods: [ddp]}
  negative:
    congested: {kinds: [negative], seeds: [0, 1], buses: 100}
    methods: [auto]
  negative_relaxed:
    congested: {kinds: [negative], seeds: [0, 1], buses: 100}
    study: {model: socp, batteries: {efficiency: 1, terminal: initial}}  # so one solve, no repair
    methods: [centralized]
  ieee123:
    study: &base {feeder: ieee123, horizon: {periods: 48}}
    methods: [conic, auto, ddp, ddp-first-order, tadmm-local, tadmm-full, temporal-neighbour, enapp]
    axes: buses periods
  x2:
    study: {<<: *base, feeder: ieee123x2}
    methods: [conic, auto, ddp, tadmm-local, tadmm-full, temporal-neighbour, enapp]
    axes: buses
  x8:
    study: {<<: *base, feeder: ieee123x8}
    methods: [conic, auto, ddp, tadmm-local]
    axes: buses
  x20:
    study: {<<: *base, feeder: ieee123x20}
    methods: &ours [auto, ddp, tadmm-local]
    threads: [2, 1]
    axes: buses threads
  x80:
    study: {<<: *base, feeder: ieee123x80}
    methods: *ours
    axes: buses
  t6:
    study: {<<: *base, horizon: {periods: 6}}
    methods: [conic, auto, ddp, tadmm-local, tadmm-full, temporal-neighbour, enapp]
    axes: periods
  t480:
    study: {<<: *base, horizon: {periods: 480}}
    methods: [auto]
    axes: periods
  year:
    study: {feeder: ieee123, profiles: year}
    methods: [auto]
  tight:
    study: {<<: *base, source_voltage_pu: 1.009}
    methods: &two [conic, auto]
  x20_lossy:
    study: {<<: *base, feeder: ieee123x20, batteries: {efficiency: 0.95}}
    methods: [auto]
  random_1: {random: {seed: 1, buses: 150, periods: 48}, methods: *two}
  random_2: {random: {seed: 2, buses: 400, periods: 48}, methods: *two}
  case33bw:
    whole_call: 960  # periods
    study: {profiles: paper, batteries: {penetration: {share: 0.2}}}
    methods: [runpp, auto]
  ieee9500:
    public: true
    study: &large
      feeder: ieee9500/Master-unbal-initial-config.dss
      controls: hold
      profiles: paper
      horizon: {periods: 96}
      voltage_limits_pu: [0.90, 1.06]
      batteries: {penetration: {share: 0.2}}
    methods: [auto]
  ieee9500_import:
    public: true
    study:
      <<: *large
      batteries: {penetration: {share: 0.2, size: 2}, terminal: initial}
      substation: {import_limit_kw: 10200}
    methods: [auto]
  ieee8500:
    public: true
    study:
      feeder: 8500-Node/Master.dss
      controls: hold
      profiles: paper
      batteries: {penetration: {share: 0.2}}
    methods: [auto]

# Each is a measurement of this run, as case/method/threads/quantity, or a ratio of two. Over a
# case's members it is the geometric mean, and `worst` limits each one. Without a limit it is only
# reported. With `peer`, the method of `over` must cost no more than that of `of`.
targets:
  - name: Fastest peer over auto, 100 buses, congested
    of: congested_100/conic/2/seconds
    over: congested_100/auto/2/seconds
    at_least: 35
    worst: 10
    peer: true
  - name: Fastest peer over auto, 1000 buses, congested
    of: congested_1000/conic/2/seconds
    over: congested_1000/auto/2/seconds
    at_least: 120
    worst: 30
    peer: true
  - name: Ipopt over auto, three phases, congested
    of: congested_unbalanced/ipopt/2/seconds
    over: congested_unbalanced/auto/2/seconds
    at_least: 50
    worst: 5
    peer: true
  - name: Fastest peer over tadmm-power, 100 buses, congested
    of: congested_100/conic/2/seconds
    over: congested_100/tadmm-power/2/seconds
    peer: true
  - name: Fastest peer over tadmm-power, 1000 buses, congested
    of: congested_1000/conic/2/seconds
    over: congested_1000/tadmm-power/2/seconds
    peer: true
  - name: Ipopt over tadmm-power, three phases, congested
    of: congested_unbalanced/ipopt/2/seconds
    over: congested_unbalanced/tadmm-power/2/seconds
    peer: true
  - name: Iterations of ddp to a gap of 1e-7, 100 buses
    of: precise_100/ddp/2/iterations
    at_most: 40
    worst: 40
    status: [optimal]
  - name: Iterations of ddp to a gap of 1e-7, 1000 buses
    of: precise_1000/ddp/2/iterations
    at_most: 40
    worst: 40
    status: [optimal]
  - name: Time for ten times the buses, congested
    of: all_10000/auto/2/seconds
    over: all_1000/auto/2/seconds
    at_most: 15
  - name: Memory for ten times the buses, congested
    of: all_10000/auto/2/peak_mb
    over: all_1000/auto/2/peak_mb
    at_most: 15
  - name: Negative prices over one convex solve by Clarabel
    of: negative/auto/2/seconds
    over: negative_relaxed/centralized/2/seconds
    at_most: 2
    worst: 2
    status_of_over: [inexact, not_converged]  # it invents losses, and only its time counts
  - name: Fastest peer over auto on ieee123
    of: ieee123/conic/2/seconds
    over: ieee123/auto/2/seconds
    at_least: 10
    peer: true
  - name: Fastest peer over auto on ieee123x8
    of: x8/conic/2/seconds
    over: x8/auto/2/seconds
    at_least: 20
    peer: true
  - name: Fastest peer over auto on a random feeder of 150 buses
    of: random_1/conic/2/seconds
    over: random_1/auto/2/seconds
    at_least: 10
    peer: true
  - name: Fastest peer over auto on one of 400
    of: random_2/conic/2/seconds
    over: random_2/auto/2/seconds
    at_least: 10
    peer: true
  - name: Fastest peer over auto on ieee123 with the voltage limit binding
    of: tight/conic/2/seconds
    over: tight/auto/2/seconds
    at_least: 10
    peer: true
  - name: Fastest peer over tadmm-local on ieee123
    of: ieee123/conic/2/seconds
    over: ieee123/tadmm-local/2/seconds
    at_least: 1
  - name: Time for ten times the buses
    of: x80/auto/2/seconds
    over: x8/auto/2/seconds
    at_most: 15
  - name: Time for ten times the periods
    of: t480/auto/2/seconds
    over: ieee123/auto/2/seconds
    at_most: 15
  - name: Memory for ten times the buses
    of: x80/auto/2/peak_mb
    over: x8/auto/2/peak_mb
    at_most: 15
  - name: Memory for ten times the periods
    of: t480/auto/2/peak_mb
    over: ieee123/auto/2/peak_mb
    at_most: 15
  - name: One thread over two on ieee123x20
    of: x20/auto/1/seconds
    over: x20/auto/2/seconds
    at_least: 1.6
  - name: Lossy over lossless batteries
    of: x20_lossy/auto/2/seconds
    over: x20/auto/2/seconds
    at_most: 2
  - name: A loop of runpp over the whole call on case33bw
    of: case33bw/runpp/2/seconds
    over: case33bw/auto/2/seconds
    at_least: 10
  - name: MB on ieee123x80
    of: x80/auto/2/peak_mb
    at_most: 1500
  - name: MB for a year of hours
    of: year/auto/2/peak_mb
    at_most: 4000
  - name: Seconds with reading and the AC check on IEEE 9500
    of: ieee9500/auto/2/whole_seconds
    at_most: 120
  - name: MB on IEEE 9500
    of: ieee9500/auto/2/peak_mb
    at_most: 4000
  - name: Seconds with reading and the AC check on IEEE 9500 under an import limit
    of: ieee9500_import/auto/2/whole_seconds
    at_most: 120
  - name: MB on IEEE 9500 under an import limit
    of: ieee9500_import/auto/2/peak_mb
    at_most: 4000
  - name: Seconds with reading and the AC check on IEEE 8500
    of: ieee8500/auto/2/whole_seconds
    at_most: 120
  - name: MB on IEEE 8500
    of: ieee8500/auto/2/peak_mb
    at_most: 4000
