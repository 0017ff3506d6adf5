PYTHON ?= python3
TESTS ?= not long and not install
BIN := .venv/bin

.PHONY: lab lint test quick test-long test-install benchmark

lab: .venv/ready
	$(BIN)/ulamlab lab notebooks -- $(LAB_FLAGS)

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test: lint
	$(BIN)/pytest -n auto --maxprocesses 4 -m '$(TESTS)'

quick: lint
	$(BIN)/pytest -n auto --maxprocesses 4 -m 'not slow and not long and not install'

test-long: .venv/ready
	$(BIN)/pytest -m long

test-install: .venv/ready
	$(BIN)/pytest -m install

benchmark: .venv/ready
	$(BIN)/pip install --quiet -c constraints.txt -e '.[benchmark]'
	$(BIN)/python -m benchmarks

.venv/ready: pyproject.toml constraints.txt
	@$(PYTHON) check_python.py
	$(PYTHON) -m venv .venv
	@$(BIN)/pip install --only-binary :all: -c constraints.txt -e '.[test]' || \
		{ echo 'If a package has no wheel for this system, use conda: conda env create -f environment.yml'; exit 1; }
	touch $@
