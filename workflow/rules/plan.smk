# Validate the config before any job runs.

import os
import sys

from mpopf.case.errors import InputError
from mpopf.pipeline import needs
from mpopf.pipeline.plan import read_plan
from mpopf.pipeline.settings import NAME
from mpopf.pipeline.steps import TABLES
from mpopf.readers.study_file import input_files

# No `configfile:` directive, which would merge the default studies into those of --configfile.
try:
    PLAN = read_plan(
        workflow.configfiles or [os.path.join(workflow.basedir, "config", "config.yaml")], config
    )
except InputError as error:
    print(f"error: {error}", file=sys.stderr)
    sys.exit(2)
OUT = PLAN.results


wildcard_constraints:
    feeder=NAME,
    study=NAME,
    method=NAME,
    name=NAME,


def feeder_of(wildcards):
    return f"{OUT}/feeders/{PLAN.feeder_key(wildcards.study)}"


def summaries(runs):
    return [f"{OUT}/studies/{study}/{method}/summary.json" for study, method in runs]
