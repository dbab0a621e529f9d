PYTHON ?= python3
BIN := .venv/bin
# pip copies these into the environment, so a change needs a new install.
INSTALLED := pyproject.toml $(wildcard launch/*.py src/*/*.xml src/mg_msgs/*.txt src/mg_msgs/*/*)

.PHONY: run install test test-all lint bench

run: install
	$(BIN)/tickgrid run paper

install: .venv/with-import,watch

# The graph's tests run in real time, so nothing runs beside them.
test: SELECT := -m "not slow"
test test-all: .venv/with-dev
	$(BIN)/pytest $(SELECT) --ignore tests/graph --numprocesses auto --maxprocesses 4 --dist worksteal
	$(BIN)/pytest $(SELECT) tests/graph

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
