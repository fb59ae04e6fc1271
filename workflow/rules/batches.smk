# Small studies are solved together, into a store from which each copies its own files.
# src/mpopf/pipeline/store.py says why.

for number, batch in enumerate(store.due_batches(PLAN), 1):

    rule:
        name:
            f"solve_batch_{number}"
        input:
            batch.feeder,
        output:
            [str(task.stamp) for task in batch.tasks],
        log:
            f"{OUT}/logs/solve_batch/{number}.log",
        benchmark:
            f"{OUT}/logs/solve_batch/{number}.tsv"
        priority: 1  # they are the longest of the small jobs
        conda:
            "../envs/mpopf.yaml"
        resources:
            mem_mb=batches.memory_mb,
            runtime=batches.runtime,
        params:
            batch=batch,
        script:
            "../scripts/solve_batch.py"


rule copy_result:
    """A stamp that holds an error is removed, so that the next run tries again."""
    input:
        stamp=stamp_of,
        files=files_of,
    output:
        [f"{RESULT}/{file}" for file in RESULT_FILES],
    log:
        f"{OUT}/logs/solve/{{study}}/{{method}}.log",
    wildcard_constraints:
        study=f"(?=(?:{one_of(BATCHED_RUNS)})/){NAME}",
    localrule: True
    conda:
        "../envs/mpopf.yaml"
    params:
        stored=lambda wildcards, input: os.path.dirname(input.stamp),
        out=lambda wildcards, output: os.path.dirname(output[0]),
    shell:
        "cp -- {params.stored:q}/log {log:q}; "
        "if [ -s {input.stamp:q} ]; then cat -- {input.stamp:q} >&2; rm -- {input.stamp:q}; exit 2; fi; "
        "cp -- {params.stored:q}/*.parquet {params.stored:q}/*.json {params.out:q}"


use rule copy_result as copy_case with:
    output:
        [f"{OUT}/studies/{{study}}/{file}" for file in CASE_FILES],
    log:
        f"{OUT}/logs/profiles/{{study}}.log",
    wildcard_constraints:
        study=one_of(PLAN.batched),
    localrule: True  # which is not inherited
