PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
SOURCE := api cli data/raw expectations flows models tasks

.PHONY: demo install test lint bench

demo: install
	$(BIN)/gridtoll run ieee118

install: .venv/linked

test: install
	$(BIN)/pytest --numprocesses 2

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python -m benchmarks $(ONLY)

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) --constraint constraints.txt --editable '.[dev]' --config-settings editable_mode=strict
	touch $@

# A strict editable install links each file, so a new or removed file needs fresh links.
.venv/linked: .venv/installed $(shell find $(SOURCE) -type d ! -name __pycache__)
	$(PIP) --no-deps --editable . --config-settings editable_mode=strict
	touch $@
