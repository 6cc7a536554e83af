PYTHON ?= python3
BIN := .venv/bin
# The tests start many interpreters, which must find the bytecode of those before them.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test lint pytest bench docs

run: .venv/installed
	$(BIN)/netsim run scenarios/warehouse.toml --out out/warehouse

test: .venv/installed-dev
	$(MAKE) --jobs 2 --no-print-directory lint pytest

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

pytest: .venv/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

bench: .venv/installed-dev .venv-peers/installed .venv-particles/installed
	$(BIN)/python benchmarks/bench.py

docs: .venv/installed-dev
	$(BIN)/python docs/keys.py
	$(BIN)/python docs/figures.py
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter execute --inplace notebooks/*.ipynb

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# Most installed modules are never imported, so compiling is left to Python.
.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@ .venv/installed

# The peers stay apart from the product, and `particles` needs NumPy 1.
.venv-peers/installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet dynamax filterpy stonesoup
	touch $@

.venv-particles/installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet particles "numpy<2"
	touch $@
