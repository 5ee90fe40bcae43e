# Each target makes the environment that it needs. Give PYTHON=python3.12 to choose another.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint bench pictures

demo: $(VENV)/core
	$(BIN)/mcmc-spde compare well --seed 1 --report report.html

test: $(VENV)/test
	$(BIN)/python -m pytest -q -n 2

lint: $(VENV)/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/core
	$(BIN)/python -m benchmarks $(TABLES)

pictures: $(VENV)/examples
	cd docs/images && for example in ../../examples/*.py; do $(abspath $(BIN))/python $$example || exit; done

$(VENV)/core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e .
	touch $@

$(addprefix $(VENV)/,test test-core lint examples): $(VENV)/%: $(VENV)/core
	$(BIN)/python -m pip install -q -e '.[$*]'
	touch $@
