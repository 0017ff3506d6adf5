PYTHON ?= python3
BIN := .venv/bin

.PHONY: lab test test-long test-install benchmark

lab: .venv/ready
	$(BIN)/ulamlab lab notebooks -- $(LAB_FLAGS)

test: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest

test-long: .venv/ready
	$(BIN)/pytest -m long

test-install: .venv/ready
	$(BIN)/pytest -m install

benchmark: .venv/ready
	$(BIN)/pip install --quiet -c constraints.txt -e '.[benchmark]'
	$(BIN)/python -m benchmarks

.venv/ready: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ulamlab needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -c constraints.txt -e '.[test]'
	touch $@
