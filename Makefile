PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
OTHERS = $(VENV)-integrations
LOWEST = $(VENV)-lowest
PIP = $(BIN)/python -m pip install --quiet --constraint constraints.txt
ON_TWO_CORES = -m pytest --numprocesses 2 --dist worksteal

# pip installs what users run. uv installs for the checks: it takes a quarter of the time, and their
# environments share one copy of torch. It reads none of pip's settings, so local wheels are passed on.
UV = $(VENV)/uv/bin/uv
INSTALL = $(UV) pip install --quiet --python
ifdef PIP_FIND_LINKS
export UV_FIND_LINKS ?= $(PIP_FIND_LINKS)
endif

# Tests start hundreds of processes, which would each compile what they import.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run docs test-docs venvs test test-slow test-lowest test-install test-integrations bench doctor-table doctor-logs lint type format check

run: $(VENV)/core.stamp
	$(BIN)/python train.py $(ARGS)

# The manual, with its notebooks run. A warning is an error.
docs: $(VENV)/docs.stamp
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet $(ARGS) docs build/docs/html
	@echo "The manual is in build/docs/html/index.html"

# All environments that the checks need. With --jobs they install side by side.
venvs: $(VENV)/docs.stamp $(OTHERS)/stamp $(LOWEST)/stamp

# JAX gets processes of its own. ARGS replaces both runs, as in ARGS=tests/solver.
tests = $(1) $(ON_TWO_CORES) $(or $(ARGS),-m "$(2)" && $(1) $(ON_TWO_CORES) -m "$(2)" tests/jax)

test: $(VENV)/dev.stamp
	$(call tests,$(BIN)/python,not slow and not thorough)

# All that make test leaves out.
test-slow: $(VENV)/dev.stamp
	$(call tests,$(BIN)/python,slow or thorough)

# The quick and the thorough tests, on the lowest versions that pyproject.toml allows.
test-lowest: $(LOWEST)/stamp
	$(call tests,$(LOWEST)/bin/python,not slow)

# Installs a wheel and a git URL into a new environment, without extras.
test-install: $(VENV)/dev.stamp
	PATH="$(abspath $(dir $(UV))):$$PATH" $(BIN)/python -m pytest tests/install

# Opens the manual in Chromium.
test-docs: docs
	$(BIN)/python -m pytest tests/site

# Runs other libraries on the package, in an environment of their own.
test-integrations: $(OTHERS)/stamp
	$(OTHERS)/bin/python $(ON_TWO_CORES) tests/integrations $(ARGS)

# gymnax needs an older Gymnasium, so its part runs among the other libraries.
bench: $(VENV)/bench.stamp $(OTHERS)/stamp
	GYMNAX_PYTHON=$(OTHERS)/bin/python $(BIN)/python -m benchmarks $(ARGS)

# The doctor's hits, misses and false alarms, as in docs/doctor.md.
doctor-table: $(VENV)/core.stamp
	$(BIN)/python -m benchmarks.doctor $(ARGS)

# Trains the learners whose stored runs test the doctor's judgement. In one process, as tests share runs.
doctor-logs: $(VENV)/dev.stamp
	rm -rf tests/data/doctor
	RECORD_DOCTOR_LOGS=1 $(BIN)/python -m pytest tests/doctor/test_corpus.py

lint: $(VENV)/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports

type: $(VENV)/dev.stamp
	$(BIN)/mypy

format: $(VENV)/dev.stamp
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

check: lint type test test-slow test-lowest test-install test-docs test-integrations

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(UV): | $(BIN)/python
	$(PIP) --target $(VENV)/uv uv

$(VENV)/core.stamp: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into $(VENV); the first time takes a few minutes."
	$(PIP) --editable .
	@touch $@

$(VENV)/dev.stamp: $(VENV)/core.stamp | $(UV)
	$(INSTALL) $(VENV) --constraint constraints.txt --editable '.[all,dev]'
	@touch $@

$(VENV)/docs.stamp: $(VENV)/dev.stamp
	$(INSTALL) $(VENV) --constraint constraints.txt --editable '.[docs]'
	@touch $@

$(VENV)/bench.stamp: $(VENV)/core.stamp benchmarks/requirements.txt
	$(PIP) --requirement benchmarks/requirements.txt
	@touch $@

# The doctor's stand-in is also tried on these, each in a folder of its own.
OLD_LIBRARIES = gym==0.25.2 gym==0.26.2 gymnasium==0.29.1

$(OTHERS)/stamp: pyproject.toml tests/integrations/requirements.txt Makefile | $(UV)
	$(PYTHON) -m venv --without-pip $(OTHERS)
	$(INSTALL) $(OTHERS) --requirement tests/integrations/requirements.txt --editable .
	for each in $(OLD_LIBRARIES); do \
		$(INSTALL) $(OTHERS) --no-deps --target $(OTHERS)/old/$$each $$each || exit; \
	done
	@touch $@

$(LOWEST)/stamp: pyproject.toml tests/lowest.txt | $(UV)
	$(PYTHON) -m venv --without-pip $(LOWEST)
	$(INSTALL) $(LOWEST) --constraint tests/lowest.txt --editable '.[all]' pytest pytest-xdist hypothesis
	@touch $@
