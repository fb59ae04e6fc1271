PYTHON ?= python3
CORES ?= all
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)

.PHONY: all test test-slow lint benchmark test-mpi test-slurm test-lowest lock

all: .venv/installed
	$(BIN)/snakemake --cores $(CORES)

test: .venv/installed
	$(BIN)/pytest -n 2 -m "not mpi and not slow"

test-slow: .venv/installed
	$(BIN)/pytest -n 2 -m slow

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/lint-imports --no-cache
	$(BIN)/snakemake --lint

# FEEDERS, the folder of the public circuits, adds IEEE 9500.
benchmark: .venv/installed
	$(BIN)/python -m pip install --quiet --requirement requirements-benchmark.lock
	$(BIN)/snakemake --cores $(CORES) benchmarks --forcerun benchmarks $(if $(FEEDERS),--config feeders="$(FEEDERS)")

test-mpi: .venv/installed
	$(BIN)/python -m pip install --quiet --requirement requirements-mpi.lock
	$(BIN)/pytest -m mpi

test-slurm: .venv/installed
	tests/slurm/run

# With the lowest versions that pyproject.toml allows.
test-lowest: .venv-lowest/installed
	PATH=$(CURDIR)/.venv-lowest/bin:$$PATH pytest -n 2 -m lowest

# Needs uv. A test checks that environment.yml keeps in step.
lock:
	uv pip compile --quiet pyproject.toml --extra dev --extra slurm --universal \
		--python-version 3.11 --no-header --no-annotate --output-file requirements.lock
	uv pip compile --quiet pyproject.toml --extra slurm --extra test --resolution lowest-direct \
		--python-version 3.11 --no-header --no-annotate --output-file requirements-lowest.lock
	$(BIN)/python docs/make_workflow_files.py

.venv-lowest/installed: requirements-lowest.lock pyproject.toml
	$(PYTHON) -m venv .venv-lowest
	$(@D)/bin/python -m pip install --quiet --no-compile --requirement $<
	$(@D)/bin/python -m pip install --quiet --no-deps --editable .
	touch $@

# Byte-compiling takes seconds off every job. Some packages ship templates that cannot be compiled.
.venv/installed: requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --requirement requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -qq -j 0 -x '/tests?/' .venv/lib src || true
	touch $@
