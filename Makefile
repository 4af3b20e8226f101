PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip

.PHONY: demo test lint bench docs

demo: .venv/.with-
	$(BIN)/trackkit run crossing-aircraft --seed 1 --simulate demo.csv
	$(BIN)/trackkit track demo.csv --associate --plot demo.png --report demo.html

# The tests start many processes, which should not each compile the same modules.
test: .venv/.with-test
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n auto --dist worksteal

lint: .venv/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# norfair asks for a NumPy that is too old for trackkit, and runs with ours.
bench: .venv/.with-bench
	$(PIP) install --quiet --no-deps norfair
	$(BIN)/python -m benchmarks

docs: demo
	cp demo.png docs/demo.png
	$(BIN)/python docs/make_reference.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "trackkit needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.with-: pyproject.toml | $(BIN)/python
	$(PIP) install --quiet --editable .
	@touch $@

.venv/.with-%: pyproject.toml | $(BIN)/python
	@echo "Installing trackkit[$*]"
	$(PIP) install --quiet --editable '.[$*]'
	@touch $@
