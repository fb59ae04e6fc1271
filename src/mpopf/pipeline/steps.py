"""What each rule does. Every function takes the `snakemake` object of its job."""

import json
import sys
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpopf.case.errors import InputError
from mpopf.cores import confine_libraries

if TYPE_CHECKING:
    from mpopf.case.case import Case
    from mpopf.results.result import Result

TABLES = {
    "reproduction": (
        "Reproduction",
        "Each figure that the papers or their authors publish, beside ours.",
    ),
    "methods": (
        "Methods",
        "The gap is certified by a lower bound. The AC error is the largest voltage difference to "
        "the replay in pandapower or OpenDSS. Jobs run side by side, so times are only indicative.",
    ),
    "test_systems": ("Test systems", "At factor 1."),
    "problem_sizes": (
        "Problem sizes",
        "Variables of the centralized model, and duals of each ADMM.",
    ),
}


def _step(work: Callable[[Any], None]) -> Callable[[Any], None]:
    """Sends output to the job's log. Bad input is also told on the terminal."""

    @wraps(work)
    def logged(job: Any) -> None:
        confine_libraries(job.threads)
        with open(job.log[0], "w", encoding="utf-8", buffering=1) as log:
            try:
                with redirect_stdout(log), redirect_stderr(log):
                    work(job)
            except InputError as error:
                for stream in (log, sys.stderr):
                    print(f"error: {error}", file=stream)
                sys.exit(2)

    return logged


@_step
def convert(job: Any) -> None:
    from mpopf.case.parquet import save_feeder
    from mpopf.readers.case import read_feeder

    feeder = read_feeder(job.params.feeder)
    save_feeder(feeder, Path(job.output[0]))
    print(*feeder.notes, sep="\n")


@_step
def profiles(job: Any) -> None:
    from mpopf.case.parquet import load_feeder
    from mpopf.case.study import Study
    from mpopf.readers.case import make_case

    study, feeder = Study.model_validate_json(job.params.study), load_feeder(Path(job.input.feeder))
    save_case(Path(job.output.profiles).parent, make_case(study, feeder))


def save_case(folder: Path, case: "Case") -> None:
    from mpopf.case.parquet import save_profiles
    from mpopf.pipeline.needs import solves_of

    save_profiles(case.profiles, folder / "profiles.parquet")
    (folder / "study.json").write_text(case.study.model_dump_json(indent=2), encoding="utf-8")
    size = {
        "nodes": int(case.feeder.buses.phases.sum()),
        "periods": case.profiles.periods,
        "batteries": len(case.feeder.batteries),
        "unbalanced": case.feeder.phase_count > 1,
        "model": case.study.model,
        "solves": solves_of(case.study),
    }
    (folder / "size.json").write_text(json.dumps(size))


@_step
def solve(job: Any) -> None:
    from mpopf.case.parquet import load_feeder, load_profiles
    from mpopf.readers.case import make_case
    from mpopf.readers.study_file import make_study

    # From the keys that the user gave, because `auto` asks which those are. A copy of the
    # workflow from the first release hands over only the resolved study, and no method.
    keys = job.params.get("study") or Path(job.input.study).read_text(encoding="utf-8")
    study = make_study(json.loads(keys), Path.cwd())
    case = make_case(
        study, load_feeder(Path(job.input.feeder)), load_profiles(Path(job.input.profiles))
    )
    method = job.params.get("method") or job.wildcards.method
    solve_into(Path(job.output[0]).parent, case, method, job.threads)


def solve_into(folder: Path, case: "Case", method: str, threads: int) -> None:
    """A study without a solution is a result like any other, and stops no job."""
    from mpopf.job import outcome, run_job

    result = run_job(case, method, folder, threads)
    assert result
    print(outcome(result), result.summary["message"], sep="\n")


@_step
def solve_batch(job: Any) -> None:
    from mpopf.pipeline.store import run_batch

    run_batch(job.params.batch, job.threads)


def _load(folder: Path) -> "Result":
    from mpopf.results.result import Result

    return Result.load(folder)


def _named_results(job: Any) -> list[tuple[str, "Result"]]:
    from mpopf.results.folder import SUMMARY

    results = [_load(file.parent) for file in map(Path, job.input) if file.name == SUMMARY]
    return list(zip(job.params.labels, results, strict=True))


@_step
def figure(job: Any) -> None:
    from mpopf.plots.draw import draw

    draw(job.params.kind, _named_results(job), Path(job.output[0]).with_suffix(""))


@_step
def standard_figures(job: Any) -> None:
    from mpopf.plots.draw import draw, draw_filled, further_kinds
    from mpopf.plots.kinds import STANDARD

    named, further = _named_results(job), Path(job.output.further)
    for kind in STANDARD:
        draw(kind, named, further.with_name(f"{further.name}_{kind}"))
    further.mkdir(exist_ok=True)
    draw_filled(further_kinds(named), named, further)


def _sweep_rows(job: Any) -> list[dict[str, Any]]:
    from mpopf.plots.sweep_table import ANSWERS, answers_of, row_of
    from mpopf.results.folder import read_summary

    folders = [Path(file).parent for file in job.input]
    summaries = list(map(read_summary, folders))
    answers = [
        answers_of(one, partial(_load, at)) for one, at in zip(summaries, folders, strict=True)
    ]
    asked = dict.fromkeys(key for key in ANSWERS if any(key in own for own in answers))
    points = zip(json.loads(job.params.points), summaries, answers, strict=True)
    return [row_of(point, summary, asked | own) for point, summary, own in points]


@_step
def sweep_table(job: Any) -> None:
    from mpopf.plots.sweep_table import sweep_table as table_of
    from mpopf.plots.text_tables import write_table

    table = table_of(_sweep_rows(job))
    for path in job.output:
        write_table(table, Path(path))


@_step
def sweep_figure(job: Any) -> None:
    from mpopf.plots.style import save
    from mpopf.plots.sweep import sweep

    rows, stem = _sweep_rows(job), Path(job.output[0]).with_suffix("")
    save(lambda: sweep(rows, job.params.x, job.params.y), stem)


@_step
def tables(job: Any) -> None:
    from mpopf.plots import comparison
    from mpopf.plots.text_tables import write_table
    from mpopf.readers.yaml_file import read_yaml
    from mpopf.results.folder import read_summary

    folders = [Path(summary).parent for summary in job.input.summaries]
    named = [(folder.parent.name, read_summary(folder)) for folder in folders]
    published = [
        entry for file in job.input.published for entry in read_yaml(Path(file))["published"]
    ]
    one_each = {folder.parent: folder for folder in folders}.values()
    by_run = {(name, folder.name): one for folder, (name, one) in zip(folders, named, strict=True)}
    made = {
        "reproduction": comparison.reproduction(by_run, published),
        "methods": comparison.comparison(named),
        "test_systems": comparison.test_systems(list(map(_load, one_each))),
        "problem_sizes": comparison.problem_sizes(named),
    }
    for path in map(Path, job.output):
        write_table(made[path.stem], path)


@_step
def report(job: Any) -> None:
    from mpopf.plots.kinds import KINDS
    from mpopf.plots.report import report as page

    # Released copies of the workflow hand over neither sweeps nor further figures.
    sections = [
        (path, path.stem.replace("sweep_", "Sweep ", 1), "A row for each point and method.")
        for path in map(Path, job.input.get("sweeps", ()))
    ]
    sections += [(path, *TABLES[path.stem]) for path in map(Path, job.input.tables)]
    figures = list(zip(map(Path, job.input.figures), job.params.captions, strict=True))
    for folder in map(Path, job.input.get("further", ())):
        drawn = (folder / f"{kind}.png" for kind in KINDS)
        figures += [
            (path, f"Of {folder.name}. {KINDS[path.stem][1]}") for path in drawn if path.exists()
        ]
    Path(job.output[0]).write_text(page(job.params.title, sections, figures), encoding="utf-8")
