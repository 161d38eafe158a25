# Debian's own Python sees the system's FEniCS; another python3 may come first on PATH.
SYSTEM_PYTHON ?= /usr/bin/python3
BIN := .venv/bin

.PHONY: demo test setup lint paper benchmarks

demo: setup
	$(BIN)/bimat-iga optimize src/bimat_iga/examples/plate.toml -o results/plate --force

test: .venv/tests-ready
	$(BIN)/python -m pytest -n auto --maxprocesses 4

setup: .venv/ready

lint: .venv/tests-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

paper: setup
	$(BIN)/python demos/paper/run_all.py

benchmarks: setup
	$(BIN)/python benchmarks/run.py

.venv/ready: pyproject.toml scripts/install-system.sh
	scripts/install-system.sh
	$(SYSTEM_PYTHON) -m venv --system-site-packages .venv
	$(BIN)/python -m pip install --quiet --editable '.[step]'
	$(BIN)/bimat-iga doctor
	touch $@

.venv/tests-ready: .venv/ready
	scripts/install-system.sh --tests
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	touch $@
