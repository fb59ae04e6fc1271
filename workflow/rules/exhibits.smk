rule figure:
    input:
        lambda wildcards: result_files(PLAN.figures[wildcards.name].runs),
    output:
        multiext(f"{OUT}/figures/{{name}}", ".pdf", ".png"),
    log:
        f"{OUT}/logs/figure/{{name}}.log",
    localrule: True
    conda:
        "../envs/mpopf.yaml"
    params:
        kind=lambda wildcards: PLAN.figures[wildcards.name].kind,
        labels=lambda wildcards: PLAN.figures[wildcards.name].labels,
        code=ALL_CODE,
    script:
        "../scripts/figure.py"


rule tables:
    input:
        summaries=result_files(PLAN.runs, ["summary.json"]),
        whole=result_files(PLAN.runs),
        published=[PLAN.published] if PLAN.published else [],
    output:
        expand(f"{OUT}/tables/{{table}}.{{suffix}}", table=TABLES, suffix=["csv", "md", "tex"]),
    log:
        f"{OUT}/logs/tables.log",
    localrule: True
    conda:
        "../envs/mpopf.yaml"
    params:
        code=ALL_CODE,
    script:
        "../scripts/tables.py"


rule html_report:
    input:
        tables=expand(f"{OUT}/tables/{{table}}.csv", table=TABLES),
        figures=expand(f"{OUT}/figures/{{name}}.png", name=PLAN.figures),
    output:
        f"{OUT}/report.html",
    log:
        f"{OUT}/logs/report.log",
    localrule: True
    conda:
        "../envs/mpopf.yaml"
    params:
        # Snakemake takes braces in plain text for wildcards, but not in what a function returns.
        title=lambda wildcards: PLAN.title,
        captions=lambda wildcards: [figure.caption for figure in PLAN.figures.values()],
        code=ALL_CODE,
    script:
        "../scripts/report.py"
