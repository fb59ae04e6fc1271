"""Where a batch leaves the cases and results of its small studies, for their own jobs to copy.

Snakemake deletes all of a job's outputs before it runs again, and then remakes all that depends on
them. So a batch's outputs are only stamps, and only those of the tasks that are due. A changed
point thus leaves the files of the others as they are.

A stamp's name is a digest of all that its task depends on. It is empty, or holds the task's error.
"""

import hashlib
import json
import traceback
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

from mpopf.case.errors import InputError
from mpopf.pipeline import needs, steps
from mpopf.pipeline.code import code_digest
from mpopf.pipeline.plan import Plan
from mpopf.readers.study_file import input_files, make_study


@dataclass(frozen=True)
class Task:
    keys: str  # of the study as the user gave them, in JSON
    method: str | None  # None asks for the case alone
    stamp: Path  # in the task's folder of the store


@dataclass(frozen=True)
class Batch:
    """As a rule's parameter. Snakemake compares only plain values, so new tasks rerun no others."""

    feeder: str  # the converted one's folder
    tasks: Sequence[Task]


def task_of(plan: Plan, name: str, folder: str | None = None) -> Task:
    """For a study's result in a method's folder, or without one for its case."""
    study, method = plan.studies[name], plan.runs[name, folder] if folder else None
    keys = study.model_dump_json(exclude_unset=True)
    files = map(_content_digest, [*needs.feeder_files(study.feeder), *input_files(study)])
    digest = hashlib.sha256(ascii((keys, method, code_digest(plots=False), *files)).encode())
    stamp = f"{digest.hexdigest()[:16]}.stamp"
    return Task(keys, method, Path(plan.results, "batches", name, folder or "case", stamp))


@cache
def _content_digest(file: str) -> str:
    try:
        with open(file, "rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:  # the job that reads it will say why
        return ""


def due_batches(plan: Plan) -> list[Batch]:
    """A batch in which nothing is due keeps all of its tasks, so that it can be forced."""
    batches, seen = [], set()
    for runs in plan.batches:
        tasks = []
        for name, folder in runs:
            if name not in seen:
                seen.add(name)
                tasks.append(task_of(plan, name))
            tasks.append(task_of(plan, name, folder))
        due = [task for task in tasks if not task.stamp.exists()]
        feeder = f"{plan.results}/feeders/{plan.feeder_key(runs[0][0])}"
        batches.append(Batch(feeder, due or tasks))
    return batches


def run_batch(batch: Batch, threads: int) -> None:
    """A task that fails stops no other; the job that copies it reports the error.

    Stamps get their names at the end. Snakemake would delete those of a batch that is killed,
    whereas now its retry goes on from the last finished task.
    """
    from mpopf.case.parquet import load_feeder
    from mpopf.readers.case import make_case

    feeder = load_feeder(Path(batch.feeder))
    case_of = lru_cache(maxsize=1)(  # a study's tasks follow each other
        lambda keys: make_case(make_study(json.loads(keys), Path.cwd()), feeder)
    )
    for task in batch.tasks:
        if (finished := task.stamp.with_suffix(".finished")).exists():
            continue
        folder, error = task.stamp.parent, ""
        for old in (*folder.glob("*.stamp"), *folder.glob("*.finished")):
            old.unlink()
        with (folder / "log").open("w", encoding="utf-8", buffering=1) as log:
            try:
                with redirect_stdout(log), redirect_stderr(log):
                    if task.method:
                        steps.solve_into(folder, case_of(task.keys), task.method, threads)
                    else:
                        steps.save_case(folder, case_of(task.keys))
            except InputError as refusal:
                error = f"error: {refusal}\n"
            except Exception:
                error = traceback.format_exc()
            log.write(error)
        finished.write_text(error, encoding="utf-8")
        print(folder, "failed" if error else "done")
    for task in batch.tasks:
        task.stamp.with_suffix(".finished").replace(task.stamp)
