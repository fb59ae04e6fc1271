# What the papers and their authors publish, and where our value stands in a result's summary.
# The costs are from the result files of github.com/Realife-Brahmin/MultiPeriodDistOPF.
published:
  - figure: Cost on ieee123, T = 6, against lindistflow
    source: tADMM authors' results
    published: "3402.3240"
    study: ieee123_lossless.6
    method: centralized
    value: objective
    format: ".4f"
  - figure: Cost on ieee123, T = 24, against lindistflow
    source: tADMM authors' results
    published: "3417.2169"
    study: ieee123_lossless.24
    method: centralized
    value: objective
    format: ".4f"
  - figure: Cost on ieee123, T = 48, against lindistflow
    source: tADMM authors' results
    published: "3427.2320"
    study: ieee123_lossless.48
    method: centralized
    value: objective
    format: ".4f"
  - figure: Cost on ieee123, T = 96, against lindistflow
    source: tADMM authors' results
    published: "3432.4025"
    study: ieee123_lossless.96
    method: centralized
    value: objective
    format: ".4f"
  - figure: Cost on ieee123, T = 144, against lindistflow
    source: tADMM authors' results
    published: "3434.1433"
    study: ieee123_lossless.144
    method: centralized
    value: objective
    format: ".4f"
  - figure: Cost on ieee123, T = 480, against lindistflow
    source: tADMM authors' results
    published: "3436.5944"
    study: ieee123_lossless.480
    method: centralized
    value: objective
    format: ".4f"
  - figure: The same at T = 48, against socp
    source: tADMM authors' results
    published: "3427.2320"
    study: ieee123
    method: centralized
    value: objective
    format: ".4f"
    reason: The authors label these earlier costs SOCP, but their power balance has no loss term. Their later model has it.
  - figure: Cost on ieee123c, T = 6, against socp
    source: tADMM authors' later results
    published: "2973.55334"
    study: ieee123c.6
    method: tadmm-power
    value: objective
    format: ".5f"
  - figure: Cost on ieee123c, T = 12, against socp
    source: tADMM authors' later results
    published: "2781.53195"
    study: ieee123c.12
    method: tadmm-power
    value: objective
    format: ".5f"
  - figure: Cost on ieee123c, T = 24, against socp
    source: tADMM authors' later results
    published: "2821.36125"
    study: ieee123c.24
    method: tadmm-power
    value: objective
    format: ".5f"
  - figure: Cost on ieee123c, T = 48, against socp
    source: tADMM authors' later results
    published: "2844.65680"
    study: ieee123c.48
    method: tadmm-power
    value: objective
    format: ".5f"
  - figure: Cost on ieee123c, T = 96, against socp
    source: tADMM authors' later results
    published: "2857.16211"
    study: ieee123c.96
    method: tadmm-power
    value: objective
    format: ".5f"
  - figure: Cost on ieee123c, T = 144, against socp
    source: tADMM authors' later results
    published: "2861.42875"
    study: ieee123c.144
    method: tadmm-power
    value: objective
    format: ".5f"
  - figure: Iterations on the copper plate, fixed ρ = 10
    source: localized tADMM paper
    published: "200–300"
    study: copperplate_paper_rule.fixed
    method: tadmm-full
    value: iterations
    reason: The paper leaves the load's phase and the charge limits open. We also test every copy's residual, not their mean's.
  - figure: Iterations on the copper plate, balanced ρ
    source: localized tADMM paper
    published: "about 98"
    study: copperplate_paper_rule.balanced
    method: tadmm-full
    value: iterations
    reason: As above.
  - figure: Iterations of localized tADMM, T = 48
    source: localized tADMM paper
    published: "100–200"
    study: ieee123_paper_rule
    method: tadmm-local
    value: details.paper_test_met_at
  - figure: Duals of localized tADMM, 3T − 2 for each of 26 batteries
    source: localized tADMM paper
    published: "3692"
    study: ieee123_paper_rule
    method: tadmm-local
    value: details.duals
  - figure: Seconds of localized tADMM, T = 48
    source: localized tADMM paper
    published: "15–60"
    study: ieee123_paper_rule
    method: tadmm-local
    value: solve_seconds
    format: ".2f"
    reason: Another machine, and a compiled period solver in place of Gurobi.
  - figure: Seconds of ENApp, T = 1
    source: ENApp study
    published: "8.09"
    study: enapp.0.25
    method: enapp
    value: solve_seconds
    format: ".2f"
    reason: Another machine, our device sizes, and each area solved by tadmm-power.
  - figure: Seconds of ENApp, T = 2
    source: ENApp study
    published: "71.65"
    study: enapp.0.5
    method: enapp
    value: solve_seconds
    format: ".2f"
    reason: As above.
  - figure: Seconds of ENApp, T = 3
    source: ENApp study
    published: "99.32"
    study: enapp.0.75
    method: enapp
    value: solve_seconds
    format: ".2f"
    reason: As above.
  - figure: Seconds of ENApp, T = 4
    source: ENApp study
    published: "226.25"
    study: enapp.1
    method: enapp
    value: solve_seconds
    format: ".2f"
    reason: As above.
  - figure: Seconds of ENApp, T = 5
    source: ENApp study
    published: "740.26"
    study: enapp.1.25
    method: enapp
    value: solve_seconds
    format: ".2f"
    reason: As above.
  - figure: Seconds of ENApp, T = 6
    source: ENApp study
    published: "1340.52"
    study: enapp.1.5
    method: enapp
    value: solve_seconds
    format: ".2f"
    reason: As above.
  - figure: Seconds of ENApp, T = 7
    source: ENApp study
    published: "1824.28"
    study: enapp.1.75
    method: enapp
    value: solve_seconds
    format: ".2f"
    reason: As above.
  - figure: Seconds of ENApp, T = 8
    source: ENApp study
    published: "8109.09"
    study: enapp.2
    method: enapp
    value: solve_seconds
    format: ".2f"
    reason: As above.
