# Each target makes the environment that it needs. Give PYTHON=python3.12 to choose another.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
LOWEST = $(VENV)-lowest
# Packages are installed without bytecode, so Python must be free to write it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-lowest lint bench pictures

demo: $(VENV)/core
	$(BIN)/mcmc-spde compare well --min-ess 1000 --seed 1 --report report.html

test: $(VENV)/test-core
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m 'not slow'

test-slow: $(VENV)/test
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m slow

# Between them, these use every dependency.
LOWEST_TESTS = tests/inputs tests/linalg tests/native tests/diagnostics/test_summaries.py \
	tests/sampling/test_pickling.py tests/storage/test_format.py \
	tests/operators/test_meshes.py tests/operators/test_on_meshes.py tests/reports/test_maps.py \
	tests/test_cli.py

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/python -m pytest -q -n 2 --dist worksteal -m 'not slow' $(LOWEST_TESTS)

lint: $(VENV)/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/examples
	$(BIN)/python -m benchmarks $(TABLES) $(if $(DATA),--data $(DATA))

pictures: $(VENV)/examples
	cd docs/images && for example in ../../examples/*.py; do $(abspath $(BIN))/python $$example || exit; done

# The oldest releases have wheels only for Python 3.11 and 3.12.
$(LOWEST)/installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install -q --no-compile -c $(LOWEST)/pins.txt -e '.[test-core]'
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Python compiles what it imports; compiling every file of every package takes as long as the rest.
$(addprefix $(VENV)/,core test test-core lint examples): $(VENV)/%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e '.$(if $(filter-out core,$*),[$*])'
	touch $@
