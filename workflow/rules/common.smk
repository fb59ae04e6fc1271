# Validate the config before any job runs.

import json
import os
import sys

from mpopf.case.errors import InputError
from mpopf.pipeline import batches, needs, store
from mpopf.pipeline.code import code_digest
from mpopf.pipeline.plan import none_of, one_of, read_plan
from mpopf.pipeline.settings import NAME
from mpopf.pipeline.steps import TABLES
from mpopf.plots.kinds import STANDARD
from mpopf.readers.study_file import input_files
from mpopf.results.table_names import ALL_TABLES

# No `configfile:` directive, which would merge the default studies into those of --configfile.
# A workflow that imports this one as a module hands over its `config` alone.
FILES = workflow.configfiles or [os.path.join(ROOT, "config", "config.yaml")]
try:
    PLAN = read_plan([] if IS_MODULE and config else FILES, config)
except InputError as error:
    print(f"error: {error}", file=sys.stderr)
    sys.exit(2)
OUT = PLAN.results
# A rule's jobs run again when one of its `params` changes.
SOLVING_CODE = code_digest(plots=False)
ALL_CODE = code_digest(plots=True)
RESULT = f"{OUT}/studies/{{study}}/{{method}}"
RESULT_FILES = ["summary.json", *(f"{table}.parquet" for table in ALL_TABLES)]
CASE_FILES = ["profiles.parquet", "study.json", "size.json"]
BATCHED_RUNS = ["/".join(run) for batch in PLAN.batches for run in batch]
FIGURES = PLAN.figures | PLAN.sweep_figures
STANDARD_FIGURES = {f"{study}_{kind}" for study in PLAN.illustrated for kind in STANDARD}
TABLE_FORMATS = [".csv", ".md", ".tex"]


wildcard_constraints:
    feeder=NAME,
    study=NAME,
    method=NAME,
    name=NAME,
    entry=NAME,


def feeder_of(wildcards):
    return f"{OUT}/feeders/{PLAN.feeder_key(wildcards.study)}"


def files_of(wildcards):
    """Forecasts and tables of devices are no part of the stored profiles, so a solve reads them."""
    return input_files(PLAN.studies[wildcards.study])


def result_files(runs, files=RESULT_FILES):
    return [f"{OUT}/studies/{study}/{method}/{file}" for study, method in runs for file in files]


def method_of(wildcards):
    return PLAN.runs.get((wildcards.study, wildcards.method), wildcards.method)


def stated_keys(wildcards):
    return PLAN.studies[wildcards.study].model_dump_json(exclude_unset=True)


def need(kind):
    """A resource from the size of the job's case."""
    return lambda wildcards, input, attempt: kind(
        needs.size_of(input.case_size), method_of(wildcards), attempt
    )


def stamp_of(wildcards):
    return str(store.task_of(PLAN, wildcards.study, wildcards.get("method")).stamp)


def swept_values(runs, labels=None):
    """As JSON. In a figure of several sweeps, `labels` tell them apart."""
    points = [PLAN.swept_values(run) for run in runs]
    if labels:
        points = [{"sweep": label} | point for label, point in zip(labels, points)]
    return json.dumps(points, default=str)
