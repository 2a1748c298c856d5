PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode
COMPILE := $(BIN)/uv pip compile --quiet --python-version 3.11 --no-header --no-annotate pyproject.toml
PYTEST := pytest --dist worksteal
NEW_ENOUGH := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
AT_THE_FLOORS ?= tests/engine tests/services/samples -m "not slow"
FLOOR_PROCESSES ?= 2

# The tests start hundreds of Python processes, and each would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run install test test-floors lint bench constraints

run: install
	$(BIN)/fdp-audit serve --demo

install: .venv/installed

# Idle BLAS threads spin, and so take time from the other test processes.
test test-floors: export OPENBLAS_NUM_THREADS = 1

# Three processes keep two cores busy, since many tests wait for a server.
test: .venv/installed-dev .venv-libraries/installed .venv-servers/installed
	$(BIN)/$(PYTEST) --numprocesses 3

test-floors: .venv-floors/installed
	.venv-floors/bin/$(PYTEST) --numprocesses $(FLOOR_PROCESSES) $(AT_THE_FLOORS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks.engine_speed

constraints: $(BIN)/uv
	$(COMPILE) --universal --all-extras --output-file constraints.txt

# An environment whose Python is too old, or gone, is made again.
ifneq ($(shell $(BIN)/python $(NEW_ENOUGH) 2>/dev/null && echo usable),usable)
.PHONY: $(BIN)/uv
endif

$(BIN)/uv:
	@$(PYTHON) $(NEW_ENOUGH) 2>/dev/null || { \
		echo "fdp-audit needs Python 3.11 or newer, but $(PYTHON) is $$($(PYTHON) --version 2>&1)." >&2; \
		echo "Install a newer one and name it, as in: make $(MAKECMDGOALS) PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv --clear .venv
	$(BIN)/python -m pip install --quiet uv

.venv/installed: pyproject.toml constraints.txt $(BIN)/uv
	$(INSTALL) --python $(BIN)/python --constraint constraints.txt --editable .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt $(BIN)/uv
	$(INSTALL) --python $(BIN)/python --constraint constraints.txt --editable '.[dev]'
	touch $@ .venv/installed

# Each dependency at the lowest version that pyproject.toml allows, with whichever test tools fit those.
.venv-floors/installed: pyproject.toml $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-floors
	$(BIN)/python .ci/floors.py > .venv-floors/floors.txt
	$(BIN)/uv pip install --quiet --python .venv-floors/bin/python --constraint .venv-floors/floors.txt \
		--editable '.[dev]'
	touch $@

# The DP libraries of the examples, which need older versions than those in constraints.txt.
.venv-libraries/installed: examples/libraries/requirements.txt packaging/engine/pyproject.toml $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-libraries
	$(BIN)/uv pip install --quiet --python .venv-libraries/bin/python ./packaging/engine --requirements $<
	touch $@

# The servers of docker-compose.yml, from conda-forge. Without micromamba, the tests use the system's.
.venv-servers/installed:
ifneq ($(shell command -v micromamba),)
	micromamba create --quiet --yes --prefix "$(CURDIR)/.venv-servers" --override-channels --channel conda-forge \
		postgresql=18 redis-server=8
	touch $@
endif
