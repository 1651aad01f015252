PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Test workers already fill the cores.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
PYTEST := -m pytest -q -n auto --maxprocesses 4 --dist loadgroup
# The folder of published data; docs/references.md says where to get them.
DATA ?= $(or $(SKZI_DATA),../shared/data)
export SKZI_DATA := $(DATA)

.PHONY: demo test test-oldest test-install lint docs outputs references bench reproduce

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

demo: $(VENV)/has-plot
	$(BIN)/python -m skzi

test: $(VENV)/has-dev
	$(ONE_THREAD) $(BIN)/python $(PYTEST)

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/has-dev
	$(BIN)/mkdocs build --strict

outputs: $(VENV)/has-dev
	$(ONE_THREAD) $(BIN)/python docs/outputs.py

# Needs R; docs/contributing.md lists its packages.
references: $(VENV)/has-dev
	mkdir -p build/data
	$(BIN)/python tests/reference/data_sets.py build/data
	for script in $(filter-out %/common.R,$(wildcard tests/reference/*.R)); do \
		Rscript $$script build/data "$(DATA)" || exit 1; \
	done

test-oldest:
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python -m pip install --quiet -c .ci/oldest.txt --editable ".[test]"
	$(ONE_THREAD) .venv-oldest/bin/python $(PYTEST)

test-install:
	PYTHON=$(PYTHON) .ci/check-install

bench: $(VENV)/has-dev
	$(BIN)/python -m benchmarks

reproduce: $(VENV)/has-dev
	$(BIN)/python -m benchmarks.reproduce
