PYTHON ?= python3
CORES ?= all
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)

.PHONY: all test lint benchmark test-mpi test-slurm lock

all: .venv/installed
	$(BIN)/snakemake --cores $(CORES)

test: .venv/installed
	$(BIN)/pytest -n 2 -m "not mpi"

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/lint-imports --no-cache

# FEEDERS, the folder of the public circuits, adds IEEE 9500.
benchmark: .venv/installed
	$(BIN)/snakemake --cores $(CORES) benchmarks --forcerun benchmarks $(if $(FEEDERS),--config feeders="$(FEEDERS)")

test-mpi: .venv/installed
	$(BIN)/python -m pip install --quiet --requirement requirements-mpi.lock
	$(BIN)/pytest -m mpi

test-slurm: .venv/installed
	tests/slurm/run

# Needs uv. A test checks that environment.yml keeps in step.
lock:
	uv pip compile --quiet pyproject.toml --extra dev --extra slurm --universal \
		--python-version 3.11 --no-header --no-annotate --output-file requirements.lock

# Byte-compiling takes seconds off every job. Some packages ship templates that cannot be compiled.
.venv/installed: requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --requirement requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -qq -j 0 -x '/tests?/' .venv/lib src || true
	touch $@
