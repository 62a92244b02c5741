PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Python compiles the few modules that are imported, once, in place of pip compiling all of them.
INSTALL := $(BIN)/pip install --quiet --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test lint benchmarks lock

demo: $(VENV)/.runtime
	$(BIN)/bvs-fmri-demo demo-output

install: $(VENV)/.dev

# The workers fill the cores, so threads of BLAS would only spin.
test: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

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
	$(INSTALL) --requirement requirements.lock
	$(INSTALL) --no-deps --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.runtime requirements-dev.lock
	$(INSTALL) --requirement requirements.lock --requirement requirements-dev.lock
	touch $@
