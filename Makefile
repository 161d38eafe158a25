BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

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

.venv/ready: pyproject.toml environment.yml scripts/install-system.sh scripts/make-environment.sh
	scripts/make-environment.sh
	$(BIN)/python -m pip install --quiet --editable '.[step]'
	$(BIN)/bimat-iga doctor
	touch $@

.venv/tests-ready: .venv/ready
	scripts/make-environment.sh --tests
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	touch $@
