PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PINS := requirements/constraints.txt
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint $(PINS)

.PHONY: serve test lint test-integration test-faults conformance bench events pins

serve: $(VENV)/.run
	@exec $(BIN)/grantlog serve $(ARGS)

test: $(VENV)/.test
	$(BIN)/python -m pytest -q -n 3 --dist worksteal $(ARGS)

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-integration: $(VENV)/.test $(VENV)/.integration
	$(BIN)/python -m pytest -q tests/integration $(ARGS)

test-faults: $(VENV)/.test
	$(BIN)/python -m pytest -q -s tests/faults $(ARGS)

# SUITE is a folder with OpenFGA's two files of cases, which are no part of this project.
conformance: $(VENV)/.test $(VENV)/.integration
	$(BIN)/python -m pytest -q tests/conformance --suite "$(SUITE)" $(ARGS)

bench: $(VENV)/.test $(VENV)/.bench
	$(BIN)/python -m bench $(ARGS)

# Run it after adding or changing an event type.
events: $(VENV)/.run
	$(BIN)/grantlog event-types --markdown > docs/reference/events.md
	$(BIN)/grantlog rules-schema > docs/reference/rules-file.schema.json

# Needs uv. Run it after changing a dependency in pyproject.toml.
pins:
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml \
		--group test --group integration --group bench --output-file $(PINS)

$(VENV)/.run: pyproject.toml setup.py $(PINS)
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "Grantlog needs Python 3.11 or later: set PYTHON=")'
	@echo "Installing into $(VENV)"
	@$(PYTHON) -m venv $(VENV)
	@$(INSTALL) --upgrade pip
	@PYTHONWARNINGS=ignore $(INSTALL) --editable .
	@touch $@

$(VENV)/.test $(VENV)/.integration $(VENV)/.bench: $(VENV)/.%: $(VENV)/.run
	@$(INSTALL) --group $*
	@touch $@
