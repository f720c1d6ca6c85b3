PYTHON ?= python3
VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
export PATH := $(BIN):$(PATH)

.PHONY: demo test quick lint notebooks check-notebooks figure campaign bench bench-quick bench-compare

demo: $(VENV)/.core
	$(BIN)/kacz demo

# Small solves are quicker on one BLAS thread each, side by side.
test: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal

# For the edit loop.
quick: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto -m "not slow" --hypothesis-profile quick

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Rewrites the notebooks' outputs.
notebooks: $(VENV)/.dev
	$(BIN)/jupyter execute --inplace --timeout 900 notebooks/*.ipynb

check-notebooks: $(VENV)/.dev
	$(BIN)/jupyter execute --timeout 900 notebooks/*.ipynb

# The README's picture.
figure: $(VENV)/.dev
	$(BIN)/python -m benchmarks.figure

campaign: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.campaigns
	OPENBLAS_NUM_THREADS=1 $(BIN)/mpiexec -n 2 $(BIN)/python -m mpi4py -m tests.campaigns.across_ranks graphs 1000

# ARGS names groups to run, or is --publish to rewrite docs/benchmarks.md.
bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ARGS)

bench-quick: $(VENV)/.bench
	$(BIN)/python -m benchmarks --quick $(ARGS)

# What has become slower or faster since the commit REF.
bench-compare: $(VENV)/.bench
	$(BIN)/python -m benchmarks.compare $(or $(REF),$(error name a commit, as in REF=HEAD)) $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
