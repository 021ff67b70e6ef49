PYTHON ?= python3
BIN := .venv/bin
unexport PYTHONDONTWRITEBYTECODE
UV ?= uv
LOWEST ?= .lowest
LOCK := $(UV) pip compile --quiet --universal --python-version 3.11 --no-annotate --no-header pyproject.toml

.PHONY: run compile test check bench lock lowest

run: .venv/run.installed
	@exec $(BIN)/strikegrid serve --data-dir .data $(FLAGS)

# Compiled once here, and not by each process that the tests start.
compile: .venv/dev.installed
	$(BIN)/python -m app.processes.roles compile

test: compile
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(FLAGS)

check: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/bench.installed
	$(BIN)/python -m benchmarks $(FLAGS)

# Needs uv. The three files agree on every version.
lock:
	$(LOCK) --extra dev --extra bench -o requirements/bench.txt
	$(LOCK) --extra dev --constraint requirements/bench.txt -o requirements/dev.txt
	$(LOCK) --constraint requirements/bench.txt -o requirements/run.txt

# Needs uv. Tests the service on the oldest Python and the oldest direct dependencies that pyproject.toml allows.
lowest:
	$(UV) venv --quiet --clear --python 3.11 $(LOWEST)
	$(UV) pip compile --quiet --python $(LOWEST) --resolution lowest-direct pyproject.toml -o $(LOWEST)/versions.txt
	$(UV) pip install --quiet --python $(LOWEST) --requirement $(LOWEST)/versions.txt --editable . \
		check-jsonschema psutil pytest pytest-xdist pyyaml 'schemathesis>=4' trustme
	$(LOWEST)/bin/python -m app.processes.roles compile
	$(LOWEST)/bin/pytest --numprocesses 2 --dist loadfile --exitfirst tests/app tests/cluster --ignore tests/app/web $(FLAGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Strikegrid needs Python 3.11 or later; set PYTHON=")'
	$(PYTHON) -m venv .venv

.venv/%.installed: requirements/%.txt pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps --requirement $< --editable .
	@touch $@
