"""The command line. Imports wait inside the commands, so that `--help` answers at once."""

import atexit
import gc
import signal
import sys
import traceback
from pathlib import Path
from typing import Annotated, Any

import typer

from mpopf import __version__
from mpopf.case.errors import InputError, Terminated
from mpopf.cores import confine_libraries, granted_threads, mpi_ranks

FAILED, BAD_INPUT, NO_SOLUTION = 1, 2, 3
YOUNG_OBJECTS = 500_000  # more than the imports make
METHODS = (
    "auto, ddp, tadmm-power, tadmm-local, tadmm-full, temporal-neighbour, centralized, enapp, "
    "ddp-first-order or greedy.  [default: auto]"
)
OUT = "The result's folder.  [default: results/STUDY/METHOD, or results/STUDY/tadmm-power]"

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
Folder = Annotated[Path, typer.Argument(help="A result's folder.", metavar="DIR")]


def _version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Schedule batteries and PV inverters on radial feeders."""


@app.command()
def solve(
    study: Annotated[Path, typer.Argument(help="The study's YAML file.")],
    out: Annotated[Path | None, typer.Option(help=OUT)] = None,
    method: Annotated[str | None, typer.Option(help=METHODS)] = None,
    threads: Annotated[
        int | None, typer.Option(min=1, help="[default: all that are granted]")
    ] = None,
    checkpoint_seconds: Annotated[float, typer.Option(min=0, help="Between checkpoints.")] = 30.0,
    mpi: Annotated[
        bool | None,
        typer.Option(help="Divide the solve among the launcher's ranks.  [default: if all run it]"),
    ] = None,
) -> None:
    """Solve one study. Exits 0 with a schedule to use, 2 on bad input, 3 otherwise."""
    threads = threads or granted_threads()
    confine_libraries(threads)
    ranks = mpi_ranks((study.absolute(), out and out.absolute(), method), mpi)
    from mpopf.methods.names import ADMM, AUTO, check_names
    from mpopf.readers.case import make_case
    from mpopf.readers.study_file import read_study

    try:
        checked, out = read_study(study), out or Path("results", study.stem, method or ADMM)
        method = AUTO if method is None else method
        check_names(method, checked)
        case = make_case(checked)
        from mpopf.job import outcome, run_job
        from mpopf.results.status import AS_ASKED

        result = run_job(case, method, out, threads, checkpoint_seconds, ranks)
    except Terminated:
        print("Stopped. The same command resumes from the checkpoint.", file=sys.stderr)
        raise typer.Exit(128 + signal.SIGTERM) from None
    except BaseException as error:
        if ranks:
            _abort(ranks, error)
        raise
    if result:
        print(outcome(result))
        if result.summary["message"]:
            print(result.summary["message"], file=sys.stderr)
        raise typer.Exit(0 if result.status in AS_ASKED else NO_SOLUTION)


def _abort(ranks: Any, error: BaseException) -> None:
    """The other ranks would wait for this one for ever."""
    bad_input = isinstance(error, InputError)
    text = f"error: {error}\n" if bad_input else "".join(traceback.format_exception(error))
    print(f"rank {ranks.rank}: {text}", end="", file=sys.stderr, flush=True)
    ranks.Abort(BAD_INPUT if bad_input else FAILED)


@app.command()
def inspect(
    subject: Annotated[
        str,
        typer.Argument(
            help="A built-in feeder, a .dss or pandapower .json file, a table or a study.",
            metavar="FILE",
        ),
    ],
) -> None:
    """Show what is read, without solving. A feeder's power flow is compared with its tool's."""
    from mpopf.results.inspection import inspection

    lines, notes = inspection(subject)
    for label, value in lines:
        print(f"{label:11}{value}")
    print("Ignored or approximated:", *(notes or ["nothing"]), sep="\n  ")


@app.command()
def export(
    folder: Folder, out: Annotated[Path | None, typer.Option(help="[default: DIR/export]")] = None
) -> None:
    """Write a schedule as pandapower time series or OpenDSS load shapes."""
    from mpopf.results.result import Result

    out = out or folder / "export"
    print(f"Wrote {len(Result.load(folder).export(out))} files to {out}")


@app.command()
def plot(
    folder: Folder, out: Annotated[Path | None, typer.Option(help="[default: DIR/figures]")] = None
) -> None:
    """Draw one result, as PDF and PNG."""
    from mpopf.plots.draw import draw_result
    from mpopf.results.result import Result

    print(*draw_result(Result.load(folder), out or folder / "figures"), sep="\n")


@app.command()
def compare(
    folders: Annotated[list[Path], typer.Argument(help="Results' folders.", metavar="DIR...")],
    out: Annotated[Path | None, typer.Option(help="Also write a .csv, .md or .tex file.")] = None,
) -> None:
    """Tabulate several results."""
    from mpopf.plots.comparison import comparison
    from mpopf.plots.text_tables import as_text, write_table
    from mpopf.results.folder import read_summary

    table = comparison([(str(folder), read_summary(folder)) for folder in folders])
    if out:
        write_table(table, out)
    print(as_text(table))


@app.command()
def init(folder: Annotated[Path, typer.Argument(help="Where to put it.", metavar="DIR")]) -> None:
    """Make a working copy of the Snakemake workflow."""
    from mpopf.pipeline.project import copy_workflow

    copy_workflow(folder)
    print(f"Now run `snakemake --cores 2` in {folder}")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # users' names may not fit the terminal's encoding
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    # The libraries make a million lasting objects. Searching those for garbage, again and again
    # while they are imported and once more at the exit, would take a quarter of a short run.
    gc.set_threshold(YOUNG_OBJECTS)
    atexit.register(gc.freeze)
    try:
        app()
    except (InputError, OSError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
