rule figure:
    input:
        lambda wildcards: result_files(PLAN.figures[wildcards.name].runs),
    output:
        multiext(f"{OUT}/figures/{{name}}", ".pdf", ".png"),
    log:
        f"{OUT}/logs/figure/{{name}}.log",
    wildcard_constraints:
        name=one_of(name for name in PLAN.figures if name not in STANDARD_FIGURES),
    localrule: True
    conda:
        "../envs/mpopf.yaml"
    params:
        kind=lambda wildcards: PLAN.figures[wildcards.name].kind,
        labels=lambda wildcards: PLAN.figures[wildcards.name].labels,
        code=ALL_CODE,
    script:
        "../scripts/figure.py"


rule standard_figures:
    """All of a study's, if the config lists none. Its folder gets the further kinds that it has."""
    input:
        lambda wildcards: result_files(PLAN.figures[f"{wildcards.study}_inputs"].runs),
    output:
        [
            f"{OUT}/figures/{{study}}_{kind}.{suffix}"
            for kind in STANDARD
            for suffix in ("pdf", "png")
        ],
        further=directory(f"{OUT}/figures/{{study}}"),
    log:
        f"{OUT}/logs/standard_figures/{{study}}.log",
    wildcard_constraints:
        study=one_of(PLAN.illustrated),
    localrule: True
    conda:
        "../envs/mpopf.yaml"
    params:
        labels=lambda wildcards: PLAN.figures[f"{wildcards.study}_inputs"].labels,
        code=ALL_CODE,
    script:
        "../scripts/standard_figures.py"


rule sweep_figure:
    input:
        lambda wildcards: result_files(FIGURES[wildcards.name].runs, ["summary.json"]),
    output:
        multiext(f"{OUT}/figures/{{name}}", ".pdf", ".png"),
    log:
        f"{OUT}/logs/figure/{{name}}.log",
    wildcard_constraints:
        name=one_of(PLAN.sweep_figures),
    localrule: True
    conda:
        "../envs/mpopf.yaml"
    params:
        points=lambda wildcards: swept_values(
            FIGURES[wildcards.name].runs, FIGURES[wildcards.name].labels
        ),
        x=lambda wildcards: FIGURES[wildcards.name].x,
        y=lambda wildcards: FIGURES[wildcards.name].y,
        code=ALL_CODE,
    script:
        "../scripts/sweep_figure.py"


rule sweep_table:
    input:
        lambda wildcards: result_files(PLAN.sweeps[wildcards.entry], ["summary.json"]),
    output:
        multiext(f"{OUT}/tables/sweep_{{entry}}", *TABLE_FORMATS),
    log:
        f"{OUT}/logs/sweep_table/{{entry}}.log",
    localrule: True
    conda:
        "../envs/mpopf.yaml"
    params:
        points=lambda wildcards: swept_values(PLAN.sweeps[wildcards.entry]),
        code=ALL_CODE,
    script:
        "../scripts/sweep_table.py"


rule tables:
    input:
        summaries=result_files(PLAN.runs, ["summary.json"]),
        whole=result_files(PLAN.runs),
        published=[PLAN.published] if PLAN.published else [],
    output:
        expand(f"{OUT}/tables/{{table}}{{suffix}}", table=TABLES, suffix=TABLE_FORMATS),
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
        figures=expand(f"{OUT}/figures/{{name}}.png", name=FIGURES),
        sweeps=expand(f"{OUT}/tables/sweep_{{entry}}.csv", entry=PLAN.sweeps),
        further=expand(f"{OUT}/figures/{{study}}", study=PLAN.illustrated),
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
        captions=lambda wildcards: [figure.caption for figure in FIGURES.values()],
        code=ALL_CODE,
    script:
        "../scripts/report.py"
