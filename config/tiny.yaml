# The whole workflow in a minute. The tests and the SLURM check run this.
results: results/tiny

studies:
  ieee123:
    feeder: ieee123
    horizon: {periods: 6}
    methods: [centralized, tadmm-power, tadmm-local, tadmm-full, temporal-neighbour]
  too_low:
    feeder: ieee123
    horizon: {periods: 6}
    source_voltage_pu: 0.99

figures:
  batteries: {kind: batteries, studies: [ieee123]}
  convergence: {kind: convergence, studies: [ieee123]}
  too_low: {kind: voltage, studies: [too_low]}
