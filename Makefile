PYTHON ?= python3
PEER_PYTHON ?= python3.12
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo install test test-slow lint docs benchmark

demo: .venv/installed
	$(BIN)/dmot run quickstart

install: .venv/installed-dev

# The first line compiles the kernels once, instead of once in each test process.
test: .venv/installed-dev
	$(BIN)/dmot compile
	$(BIN)/python -m pytest -n 2 --dist worksteal

test-slow: .venv/installed-dev .venv/oldest-ray/installed .venv/oldest/installed
	$(BIN)/python -m pytest -m slow -n 2 --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	$(BIN)/python -m dmot_ray.config.reference > docs/config.md
	$(BIN)/dmot show --schema > docs/config.schema.json
	$(BIN)/python -m dmot_ray.cli.reference > docs/commands.md
	$(BIN)/python -m sphinx -q -W -E docs build/site
	@echo "The manual is build/site/index.html."

benchmark: .venv/installed .venv-peer/installed
	$(PIP) serums==1.0.6
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "dmot-ray needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv; the first time takes a few minutes."
	$(PIP) -e .
	$(BIN)/python -m compileall -q dmot_ray
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv; the first time takes a few minutes."
	$(PIP) -e ".[dev]"
	$(BIN)/python -m compileall -q dmot_ray
	touch .venv/installed $@

# The oldest Ray that is supported; some slow tests put it in front of the installed one.
.venv/oldest-ray/installed: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --upgrade \
		--target .venv/oldest-ray ray==2.55.0
	touch $@

# An environment with each dependency at its lower bound, for a slow test of those bounds.
.venv/oldest/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m venv --clear .venv/oldest
	$(BIN)/python tests/bounds.py > .venv/oldest/bounds.txt
	.venv/oldest/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
		-r .venv/oldest/bounds.txt
	touch $@

.venv-peer/installed:
	$(PEER_PYTHON) -m venv .venv-peer
	.venv-peer/bin/python -m pip install --quiet multisensor-lmb-filters-rs==0.3.2 numpy
	touch $@
