# Every target sets up what it needs in $(VENV). Choose an interpreter with `make test PYTHON=python3.13`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest

.PHONY: demo test test-slow test-lowest lint bench calibrate docs

demo: $(VENV)/.base
	$(BIN)/bayescop demo

test: $(VENV)/.test $(VENV)/.examples
	$(BIN)/python -m pytest -q -n 2 --dist loadfile $(ARGS)

test-slow: $(VENV)/.test
	$(BIN)/python -m pytest -q -n 2 -m slow $(ARGS)

# The lowest versions need Python 3.11.
test-lowest: $(LOWEST)/.pinned
	$(LOWEST)/bin/python -m pytest -q -n 2 --dist loadfile $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ARGS)

docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

calibrate: $(VENV)/.base
	$(BIN)/python -m calibration $(ARGS)

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q --disable-pip-version-check -e .
	@touch $@

# Each "name>=version" on a line of its own in pyproject.toml becomes name==version.
$(LOWEST)/.pinned: pyproject.toml
	$(PYTHON) -m venv $(LOWEST)
	sed -nE 's/^ +"([^[>]+)[^>]*>=([0-9.]+).*/\1==\2/p' pyproject.toml > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install -q --disable-pip-version-check --no-compile -c $(LOWEST)/pins.txt -e ".[test]"
	@touch $@

$(VENV)/.%: $(VENV)/.base
	$(BIN)/python -m pip install -q --disable-pip-version-check -e ".[$*]"
	@touch $@
