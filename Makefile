PYTHON ?= python3
BIN := .venv/bin
# pip copies these into the environment, so a change needs a new install.
INSTALLED := pyproject.toml $(wildcard launch/*.py src/*/*.xml src/mg_msgs/*.txt src/mg_msgs/*/*)

.PHONY: run install test test-all lint bench

run: install
	$(BIN)/tickgrid run paper

install: .venv/with-import,watch

test: .venv/with-dev
	$(BIN)/pytest -m "not slow"

test-all: .venv/with-dev
	$(BIN)/pytest

lint: .venv/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/with-dev .venv/with-bench
	for name in simulator scale commands graph; do $(BIN)/python benchmarks/$$name.py || exit; done

.venv/with-%: $(INSTALLED)
	@sh scripts/check-machine.sh "$(PYTHON)"
	test -x $(BIN)/pip || "$(PYTHON)" -m venv .venv
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@
