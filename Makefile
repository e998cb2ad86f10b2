PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
OTHERS = $(VENV)-integrations
LOWEST = $(VENV)-lowest
INSTALL = $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: run test test-lowest test-install test-integrations bench doctor-table lint type format check

run: $(VENV)/core.stamp
	$(BIN)/python train.py $(ARGS)

test: $(VENV)/dev.stamp
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal $(ARGS)

# The quick tests, on the lowest versions that pyproject.toml allows.
test-lowest: $(LOWEST)/stamp
	$(LOWEST)/bin/python -m pytest --numprocesses 2 --dist worksteal -m "not slow" $(ARGS)

# Installs a wheel and a git URL into a new environment, without extras.
test-install: $(VENV)/dev.stamp
	$(BIN)/python -m pytest tests/install

# Runs other libraries on the package, in an environment of their own.
test-integrations: $(OTHERS)/stamp
	$(OTHERS)/bin/python -m pytest tests/integrations $(ARGS)

bench: $(VENV)/bench.stamp
	$(BIN)/python -m benchmarks $(ARGS)

# The doctor's hits, misses and false alarms, as in docs/doctor.md.
doctor-table: $(VENV)/core.stamp
	$(BIN)/python -m benchmarks.doctor $(ARGS)

lint: $(VENV)/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports

type: $(VENV)/dev.stamp
	$(BIN)/mypy

format: $(VENV)/dev.stamp
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

check: lint type test test-lowest test-install test-integrations

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/core.stamp: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into $(VENV); the first time takes a few minutes."
	$(INSTALL) --editable .
	@touch $@

$(VENV)/dev.stamp: $(VENV)/core.stamp
	$(INSTALL) --editable '.[all,dev]'
	@touch $@

$(VENV)/bench.stamp: $(VENV)/core.stamp benchmarks/requirements.txt
	$(INSTALL) --requirement benchmarks/requirements.txt
	@touch $@

$(OTHERS)/stamp: pyproject.toml tests/integrations/requirements.txt
	$(PYTHON) -m venv $(OTHERS)
	$(OTHERS)/bin/python -m pip install --quiet --requirement tests/integrations/requirements.txt --editable .
	@touch $@

$(LOWEST)/stamp: pyproject.toml tests/lowest.txt
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet --constraint tests/lowest.txt --editable '.[all]' pytest pytest-xdist hypothesis
	@touch $@
