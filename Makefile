PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs notebooks studies benchmarks oldest

demo: .venv/has-formats
	$(BIN)/bayescr demo

test: .venv/has-formats .venv/has-test
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/has-docs
	$(BIN)/mkdocs build --strict

notebooks: .venv/has-docs
	$(BIN)/jupyter nbconvert --execute --inplace --ExecutePreprocessor.record_timing=False notebooks/*.ipynb

# These two take hours, and resume where they stopped.
studies: .venv/has-test
	$(BIN)/python -m tests.replication.papers
	$(BIN)/python -m tests.replication.posterior
	$(BIN)/python -m tests.replication.calibration
	$(BIN)/python -m tests.replication.calibration_metropolis
	$(BIN)/python -m tests.replication.agreement
	$(BIN)/python -m tests.replication.cohorts
	$(BIN)/python -m tests.replication.injected
	$(BIN)/python -m tests.replication.outside
	$(BIN)/python -m tests.replication.alarms
	$(BIN)/python -m tests.replication.sampled
	$(BIN)/python -m tests.replication.standardised
	$(BIN)/python -m tests.replication.late_entry
	$(BIN)/python -m tests.replication.evidence
	$(BIN)/python -m tests.replication.gaps

benchmarks: .venv/has-benchmarks
	$(BIN)/python -m tests.benchmarks

# The tests, on Python 3.11 with the lowest version of every dependency that pyproject.toml allows. Needs uv.
oldest:
	uv venv --clear --python 3.11 .venv-oldest
	uv pip install --python .venv-oldest --resolution lowest-direct --compile-bytecode -e ".[formats]"
	uv pip install --python .venv-oldest --compile-bytecode -e ".[test]"
	.venv-oldest/bin/pytest -n 2 --dist loadfile

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[$*]"
	touch $@
