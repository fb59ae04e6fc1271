def method_of(wildcards):
    return PLAN.runs.get((wildcards.study, wildcards.method), wildcards.method)


def need(kind):
    """A resource from the size of the job's case."""
    return lambda wildcards, input, attempt: kind(
        needs.size_of(input.case_size), method_of(wildcards), attempt
    )


rule solve:
    """Only the summary is declared, so that a killed job's checkpoint beside it survives."""
    input:
        feeder=feeder_of,
        profiles=rules.profiles.output.profiles,
        study=rules.profiles.output.study,
        case_size=rules.profiles.output.case_size,
    output:
        f"{OUT}/studies/{{study}}/{{method}}/summary.json",
    log:
        f"{OUT}/logs/solve/{{study}}/{{method}}.log",
    benchmark:
        f"{OUT}/logs/solve/{{study}}/{{method}}.tsv"
    threads: lambda wildcards, input: needs.threads(needs.size_of(input.case_size), method_of(wildcards))
    resources:
        mem_mb=need(needs.memory_mb),
        runtime=need(needs.runtime),
    params:
        method=method_of,
        study=lambda wildcards: PLAN.studies[wildcards.study].model_dump_json(exclude_unset=True),
    script:
        "../scripts/solve.py"
