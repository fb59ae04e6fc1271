rule solve:
    """The folder is not declared, so that a killed job's checkpoint in it survives."""
    input:
        feeder=feeder_of,
        files=files_of,
        profiles=f"{OUT}/studies/{{study}}/profiles.parquet",
        study=f"{OUT}/studies/{{study}}/study.json",
        case_size=f"{OUT}/studies/{{study}}/size.json",
    output:
        [f"{RESULT}/{file}" for file in RESULT_FILES],
    log:
        f"{OUT}/logs/solve/{{study}}/{{method}}.log",
    benchmark:
        f"{OUT}/logs/solve/{{study}}/{{method}}.tsv"
    wildcard_constraints:
        study=none_of([*PLAN.ranks, *BATCHED_RUNS]),
    conda:
        "../envs/mpopf.yaml"
    threads: lambda wildcards, input: needs.threads(needs.size_of(input.case_size), method_of(wildcards))
    resources:
        mem_mb=need(needs.memory_mb),
        runtime=need(needs.runtime),
    params:
        method=method_of,
        study=stated_keys,
        code=SOLVING_CODE,
    script:
        "../scripts/solve.py"


rule solve_over_mpi:
    """For a study with `ranks`. Exit status 3 is a result without a schedule, and no failure."""
    input:
        feeder=feeder_of,
        files=files_of,
        profiles=f"{OUT}/studies/{{study}}/profiles.parquet",
        case_size=f"{OUT}/studies/{{study}}/size.json",
    output:
        [f"{RESULT}/{file}" for file in RESULT_FILES],
        stated=f"{RESULT}.yaml",
    log:
        f"{OUT}/logs/solve/{{study}}/{{method}}.log",
    wildcard_constraints:
        study=one_of(PLAN.ranks),
    conda:
        "../envs/mpopf.yaml"
    resources:
        mpi="mpiexec",
        tasks=lambda wildcards: PLAN.ranks[wildcards.study],
        mem_mb_per_cpu=need(needs.memory_mb),
        runtime=need(needs.runtime),
    params:
        python=sys.executable,
        method=method_of,
        study=stated_keys,
        out=lambda wildcards, output: os.path.dirname(output[0]),
        code=SOLVING_CODE,
    shell:
        "printf %s {params.study:q} > {output.stated:q}; "
        "{resources.mpi} -n {resources.tasks} {params.python:q} -m mpopf solve {output.stated:q} "
        "--mpi --method {params.method:q} --threads {threads} --out {params.out:q} > {log:q} 2>&1 "
        "|| [ $? = 3 ]"
