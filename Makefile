# Every target sets up what it needs in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint stress slurm bench clean

demo: $(VENV)/has-demo
	$(BIN)/chunkmorph demo demo

test: $(VENV)/has-test
	$(BIN)/pytest -q -n 2

lint: $(VENV)/has-lint $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

stress: $(VENV)/has-test
	$(BIN)/python -m scripts.stress_resume

slurm: $(VENV)/has-test
	PYTHON=$(abspath $(BIN))/python scripts/slurm_check.sh

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf $(VENV) demo .hypothesis .*_cache

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@
