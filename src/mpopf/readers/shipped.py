"""Where the files that ship with the package lie."""

from pathlib import Path


def shipped(name: str) -> Path:
    """A wheel carries the workflow and its resources inside the package; a checkout, at its top."""
    package = Path(__file__).parents[1]
    inside = package / "project"
    return (inside if inside.is_dir() else package.parents[1]) / name
