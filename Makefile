PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check
PYTEST := $(BIN)/pytest --numprocesses 3 --dist loadgroup --ignore tests/drill

.PHONY: install servers kernel demo test test-long lint wheel packages drill benchmark

install: .venv/installed

# The examples are copied into the environment, so a change to them installs again.
.venv/installed: pyproject.toml $(wildcard examples/*.* examples/*/*.*)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rerand needs Python 3.11 or newer: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(PIP) --editable '.[dev]'
	touch $@

servers: install
	@$(BIN)/python -m tests.support.programs || $(PIP) --editable '.[servers]'

demo: install
	@$(BIN)/rerand demo

# The kernel is compiled first, or every process would compile it for itself.
kernel: install
	$(BIN)/python -c 'from rerand.stats.replay.engine import warm_up; warm_up()'

test: servers kernel
	$(PYTEST) -m 'not long'

test-long: servers kernel
	$(PYTEST) -m long

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: install
	bash tests/packaging.sh wheel

packages: install
	bash tests/packaging.sh wheel sdist git

# Each round has 18 faults, and takes about a minute and a half.
ROUNDS ?= 17
drill: servers
	DRILL_ROUNDS=$(ROUNDS) $(BIN)/pytest --numprocesses 2 tests/drill

# One of the files in benchmarks/: make benchmark NAME=scale
NAME ?= kernel
benchmark: servers
	$(BIN)/python -m benchmarks.$(NAME)
