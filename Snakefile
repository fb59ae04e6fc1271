import os

from snakemake.utils import min_version

min_version("9.15")

ROOT = str(workflow.current_basedir)
IS_MODULE = os.path.abspath(workflow.snakefile) != os.path.abspath(workflow.main_snakefile)


include: "workflow/rules/common.smk"
include: "workflow/rules/cases.smk"
include: "workflow/rules/solve.smk"
include: "workflow/rules/batches.smk"
include: "workflow/rules/exhibits.smk"
include: "workflow/rules/benchmark.smk"


rule all:
    default_target: True
    input:
        f"{OUT}/report.html",
        expand(f"{OUT}/figures/{{name}}.pdf", name=FIGURES),
        expand(f"{OUT}/studies/{{study}}/{{file}}", study=PLAN.batched, file=CASE_FILES),
        result_files(PLAN.runs),
