# The whole workflow in a minute. The tests and the SLURM check run this.
results: results/tiny

studies:
  ieee123:
    feeder: ieee123
    horizon: {periods: 6}
    methods: [centralized, tadmm-power, tadmm-local, tadmm-full, temporal-neighbour]
  too_low:  # alone on its feeder, so that it is no part of a batch
    feeder: ieee123c
    horizon: {periods: 6}
    source_voltage_pu: 0.94

figures:
  batteries: {kind: batteries, studies: [ieee123]}
  convergence: {kind: convergence, studies: [ieee123]}
  too_low: {kind: voltage, studies: [too_low]}
