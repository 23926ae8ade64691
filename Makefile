# Each target installs what it needs into VENV, which is made from PYTHON on first use.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# More workers than this only repeat Numba's first compilation.
# With worksteal, each keeps to neighbouring files, which share fixtures and compiled code.
PYTEST := -m pytest -n auto --maxprocesses 4 --dist worksteal
# Idle BLAS threads otherwise spin, on cores that the other workers need.
export OPENBLAS_THREAD_TIMEOUT ?= 4

.PHONY: setup demo test lint docs record-release check-install test-oldest test-newest test-versions clean

setup: $(VENV)/.has-dev

demo: $(VENV)/.has-climate
	$(BIN)/python examples/demo.py

test: $(VENV)/.has-test
	$(BIN)/python $(PYTEST) $(ARGS)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.has-dev
	$(BIN)/python -m sphinx -W --keep-going -q -E -b html docs build/docs

record-release: $(VENV)/.has-test
	$(BIN)/python -m tests.promises.record $(REV)

check-install:
	$(PYTHON) .ci/check_install.py

test-oldest:
	$(PYTHON) .ci/test_versions.py oldest $(ARGS)

test-newest:
	$(PYTHON) .ci/test_versions.py newest $(ARGS)

test-versions: test-oldest test-newest

clean:
	rm -rf build dist docs/tutorials output *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
	  { echo "panelqr needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

# Each extra holds those after it.
HELD_dev := test climate
HELD_test := climate

# pip would make bytecode on one core, and for the libraries' own tests too.
$(VENV)/.has-%: setup.cfg pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable '.[$*]'
	@$(BIN)/python -m compileall -qq -j 0 -x '/tests/' $(VENV)/lib panelqr || true
	@touch $@ $(HELD_$*:%=$(VENV)/.has-%)
