PYTHON ?= python3
BIN := .venv/bin

.PHONY: serve demo test lint

serve: .venv/requirements.installed
	$(BIN)/windbid serve $(ARGS)

demo: .venv/requirements.installed
	$(BIN)/windbid demo $(ARGS)

test: .venv/requirements-dev.installed
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: .venv/requirements-dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/%.installed: %.txt requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --requirement $<
	$(BIN)/pip install --quiet --no-deps --editable .
	touch $@
