rule benchmarks:
    """Time each method beside its peers. It needs mpopf[benchmark], and no other job beside it."""
    input:
        script=os.path.join(ROOT, "benchmarks", "run.py"),
        cases=os.path.join(ROOT, "benchmarks", "cases.yaml"),
    output:
        expand(
            f"{OUT}/benchmark/{{file}}",
            file=["measurements.csv", "targets.md", "scaling.pdf", "scaling.png"],
        ),
    log:
        f"{OUT}/logs/benchmark.log",
    conda:
        "../envs/mpopf.yaml"
    threads: 2
    resources:
        mem_mb=12000,
        runtime="2h",
    params:
        python=sys.executable,
        out=lambda wildcards, output: os.path.dirname(output[0]),
        feeders=config.get("feeders", ""),
    shell:
        "{params.python:q} {input.script:q} {input.cases:q} {params.out:q} {params.feeders:q} > {log:q} 2>&1"
