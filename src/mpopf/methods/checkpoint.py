"""Save a method's state at intervals and on SIGTERM, and take it up again."""

import hashlib
import json
import logging
import os
import signal
import threading
import time
import zipfile
from dataclasses import fields, is_dataclass
from functools import cached_property
from pathlib import Path
from types import TracebackType
from typing import Any, Protocol, Self

import numpy as np

from mpopf.case.errors import Terminated
from mpopf.case.table import Array
from mpopf.kernels.runtime.cache import source_digest
from mpopf.methods.solution import Run
from mpopf.models.problem import Problem

SUFFIX = ".checkpoint"
_KERNELS = "mpopf.kernels.single_phase.ddp", "mpopf.kernels.multiphase.ddp"  # of its records


class State(Protocol):
    def arrays(self) -> dict[str, Array]:
        """All that a method needs in order to go on."""

    def restore(self, arrays: dict[str, Array]) -> None: ...


def _numbers(part: Any) -> list[Any]:
    """The fields of a dataclass, and of those inside it, without the names of its scenarios."""
    if not is_dataclass(part):
        return [part]
    own = (getattr(part, spec.name) for spec in fields(part) if spec.name != "names")
    return [values for one in own for values in _numbers(one)]


class Checkpoint:
    """A file's name is a digest of all that the solve depends on, so no other study can use it.

    Of each of `plain`, all attributes are kept. They are what JSON can hold.
    """

    def __init__(self, problem: Problem, run: Run, method: str, state: State, **plain: Any) -> None:
        self._problem, self._run, self._method = problem, run, method
        self._state, self._plain = state, plain
        self._saved_at, self._terminated = time.monotonic(), False
        self._handler: Any = None

    @cached_property
    def _file(self) -> Path:
        from mpopf import __version__

        problem = self._problem
        words = (
            __version__,
            source_digest(*_KERNELS),
            self._method,
            problem.model,
            problem.exceeding,
            problem.settings,
        )
        digest = hashlib.sha256(repr(words).encode())
        digest.update(problem.case.study.model_dump_json().encode())
        digest.update(json.dumps(dict(problem.case.hashes), sort_keys=True).encode())
        inputs: list[Any] = [
            problem.source,
            0 if problem.extra is None else problem.extra,
            problem.power_scale,
        ]
        inputs += [problem.case.positions, problem.case.earlier_positions]
        for part in (problem.storage, problem.tariff, problem.limits, problem.sizing):
            inputs += _numbers(part)
        for values in inputs:  # rounded: a resumed solve's may differ in the last digits
            digest.update(
                np.asarray(0 if values is None else values).astype(np.complex64).tobytes()
            )
        assert self._run.checkpoint
        return self._run.checkpoint / f".{digest.hexdigest()[:24]}{SUFFIX}"

    def __enter__(self) -> Self:
        if self._run.checkpoint:
            self._restore()
            if threading.current_thread() is threading.main_thread():
                self._handler = signal.signal(signal.SIGTERM, self._on_sigterm)
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        if self._handler is not None:
            signal.signal(signal.SIGTERM, self._handler)
        if self._terminated and kind is None:  # it came during the last iteration
            raise Terminated

    def _on_sigterm(self, number: int, frame: object) -> None:
        self._terminated = True

    def keep(self) -> None:
        run = self._run
        if not run.checkpoint:
            return
        terminated = any(run.ranks.allgather(self._terminated)) if run.ranks else self._terminated
        due = terminated or time.monotonic() - self._saved_at >= run.checkpoint_seconds
        if due and not (run.ranks and run.ranks.rank):
            self._save()
            self._saved_at = time.monotonic()
        if terminated:
            if run.ranks:
                run.ranks.Barrier()
            raise Terminated

    def _save(self) -> None:
        arrays: dict[str, Any] = self._state.arrays()
        plain = json.dumps({key: vars(owner) for key, owner in self._plain.items()}, default=float)
        partial = self._file.with_suffix(f".partial{SUFFIX}")
        try:
            partial.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                np.savez(file, plain=np.frombuffer(plain.encode(), np.uint8), **arrays)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self._file)
        except OSError as error:  # the solve itself can still end well
            logging.getLogger("mpopf").warning("No checkpoint was written: %s", error)

    def _restore(self) -> None:
        ranks, found = self._run.ranks, None
        if not (ranks and ranks.rank):
            try:
                with np.load(self._file) as file:
                    found = dict(file)
            except (OSError, ValueError, EOFError, zipfile.BadZipFile):
                pass
        if not (found := ranks.bcast(found) if ranks else found):
            return
        for key, values in json.loads(found.pop("plain").tobytes()).items():
            vars(self._plain[key]).update(values)
        self._state.restore(found)


def discard_checkpoints(folder: Path) -> None:
    for file in folder.glob(f".{'[0-9a-f]' * 24}*{SUFFIX}"):
        file.unlink(missing_ok=True)
