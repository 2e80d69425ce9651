PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test test-windows lint bench fuzz tools reference docs

demo: $(VENV)/installed
	$(BIN)/hwbeam flash --board ula8 --method kaiser

test: tools lint
	PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

test-windows: $(VENV)/installed-dev
	bash .ci/install-windows $(BIN)/python
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal tests/windows

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict hwbeam

bench: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks $(ONLY)

fuzz: tools $(VENV)/installed-dev
	HWBEAM_FUZZ_SECONDS=600 $(BIN)/python -m pytest -n 2 -rP tests/fuzz

reference: $(VENV)/installed-dev
	$(BIN)/python docs/reference.py
	$(BIN)/python -m tests.test_promises

docs: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	$(BIN)/python -m sphinx --quiet --fail-on-warning docs build/manual

tools:
	bash .ci/install-tools

$(VENV)/installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
