rule convert:
    """Read a feeder once, for all of its studies."""
    input:
        lambda wildcards: needs.feeder_files(PLAN.feeders[wildcards.feeder]),
    output:
        directory(f"{OUT}/feeders/{{feeder}}"),
    log:
        f"{OUT}/logs/convert/{{feeder}}.log",
    benchmark:
        f"{OUT}/logs/convert/{{feeder}}.tsv"
    localrule: True
    conda:
        "../envs/mpopf.yaml"
    params:
        feeder=lambda wildcards: PLAN.feeders[wildcards.feeder],
        code=SOLVING_CODE,
    script:
        "../scripts/convert.py"


rule profiles:
    """Make a study's load, PV and price profiles, and resolve its settings."""
    input:
        feeder=feeder_of,
        files=files_of,
    output:
        profiles=f"{OUT}/studies/{{study}}/profiles.parquet",
        study=f"{OUT}/studies/{{study}}/study.json",
        case_size=f"{OUT}/studies/{{study}}/size.json",
    log:
        f"{OUT}/logs/profiles/{{study}}.log",
    benchmark:
        f"{OUT}/logs/profiles/{{study}}.tsv"
    wildcard_constraints:
        study=none_of(PLAN.batched),
    localrule: True
    conda:
        "../envs/mpopf.yaml"
    params:
        study=lambda wildcards: PLAN.studies[wildcards.study].model_dump_json(),
        code=SOLVING_CODE,
    script:
        "../scripts/profiles.py"
