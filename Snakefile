include: "workflow/rules/plan.smk"
include: "workflow/rules/cases.smk"
include: "workflow/rules/solve.smk"
include: "workflow/rules/exhibits.smk"
include: "workflow/rules/benchmark.smk"


rule all:
    default_target: True
    input:
        f"{OUT}/report.html",
        expand(f"{OUT}/figures/{{name}}.pdf", name=PLAN.figures),
