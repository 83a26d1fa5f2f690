PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-long lint

demo: .venv/.installed
	$(BIN)/dcp-alloc demo

test: .venv/.installed
	$(BIN)/pytest -n 2 --dist loadgroup

test-long: .venv/.installed
	HYPOTHESIS_PROFILE=long $(BIN)/pytest -n 2 -m hypothesis

lint: .venv/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict dcp_alloc

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
