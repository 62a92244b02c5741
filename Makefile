PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint benchmarks lock

demo: $(VENV)/.runtime
	$(BIN)/bvs-fmri-demo demo-output

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Rewrites the docs' tables, which takes hours. For some of them: make benchmarks ONLY="dlm gmrf.null"
benchmarks: $(VENV)/.dev
	$(BIN)/python -m benchmarks $(ONLY)

# Pins the newest versions that pyproject.toml allows.
lock:
	rm -rf build/lock
	$(PYTHON) -m venv build/lock
	build/lock/bin/pip install --quiet .
	build/lock/bin/pip freeze --exclude bvs-fmri > requirements.lock
	build/lock/bin/pip install --quiet --constraint requirements.lock '.[dev]'
	build/lock/bin/pip freeze --exclude bvs-fmri | grep -vxFf requirements.lock > requirements-dev.lock

$(VENV)/.runtime: pyproject.toml requirements.lock
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --requirement requirements.lock
	$(BIN)/pip install --quiet --no-deps --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.runtime requirements-dev.lock
	$(BIN)/pip install --quiet --requirement requirements.lock --requirement requirements-dev.lock
	touch $@
