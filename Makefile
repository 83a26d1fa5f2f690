PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-properties test-slow test-long test-lowest test-without-ecos lint notebooks check-notebooks save-notebooks check-examples docs benchmarks

demo: .venv/.product
	$(BIN)/dcp-alloc demo

# Many tests start a process, which would each compile the package where Python is told to keep no bytecode.
test: .venv/.installed
	$(BIN)/python -m compileall -q dcp_alloc
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup -m "not slow"

test-properties: .venv/.installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup -m hypothesis

test-slow: .venv/.installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup -m slow

test-long: .venv/.installed
	HYPOTHESIS_PROFILE=long $(BIN)/pytest -n 2 -m hypothesis
	HYPOTHESIS_PROFILE=long $(BIN)/pytest -n 2 tests/convex/formulation/test_every_atom.py

# The tests with each dependency, also of the extras, at the lowest version that pyproject.toml allows, in .venv-lowest.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	sed -n '/^dependencies/,/^benchmark/p' pyproject.toml | grep -oE '"[a-z-]+>=[0-9.]+' | sed 's/"//; s/>=/==/' > .venv-lowest/lowest.txt
	.venv-lowest/bin/python -m pip install --quiet --constraint .venv-lowest/lowest.txt --editable ".[dev]"
	.venv-lowest/bin/pytest -n 2 --dist loadgroup

# The tests as they run from Python 3.13 on, where ECOS has no wheel, in .venv-without-ecos.
test-without-ecos:
	$(PYTHON) -m venv --clear .venv-without-ecos
	.venv-without-ecos/bin/python -m pip install --quiet --editable ".[dev]"
	.venv-without-ecos/bin/python -m pip uninstall --quiet --yes ecos
	OPENBLAS_NUM_THREADS=1 .venv-without-ecos/bin/pytest -n 2 --dist loadgroup

lint: .venv/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict dcp_alloc

notebooks: .venv/.product
	$(BIN)/python -m pip install --quiet --editable ".[notebooks,ipopt]"
	$(BIN)/jupyter lab notebooks

# Runs each notebook from top to bottom. save-notebooks also keeps the new outputs.
check-notebooks: .venv/.installed
	$(BIN)/python notebooks/run.py

save-notebooks: .venv/.installed
	$(BIN)/python notebooks/run.py --save

check-examples: .venv/.installed
	$(BIN)/python docs/run_examples.py

# Open build/site/index.html. It needs no network.
docs: .venv/.installed
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/site

benchmarks: .venv/.installed
	$(BIN)/python -m benchmarks

.venv/.product: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed: .venv/.product
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
