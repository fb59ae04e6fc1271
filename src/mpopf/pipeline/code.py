"""A digest of the installed package, so that an upgrade or an edit of it reruns jobs."""

import hashlib
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
_SHIPPED = "project"  # a wheel's copy of the workflow, which Snakemake watches itself


@cache
def code_digest(*, plots: bool) -> str:
    """Jobs that draw nothing leave out `plots/`, so that a restyled figure solves nothing again."""
    left_out = {_SHIPPED} if plots else {_SHIPPED, "plots"}
    digest = hashlib.sha256()
    for file in sorted(PACKAGE.rglob("*.py")):
        path = file.relative_to(PACKAGE)
        if path.parts[0] not in left_out and file.is_file():  # an editor's lock is a dead link
            digest.update(path.as_posix().encode() + hashlib.sha256(file.read_bytes()).digest())
    return digest.hexdigest()[:16]
