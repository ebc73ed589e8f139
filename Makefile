# Every target sets up what it needs in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint stubs docs packages lowest stress slurm bench clean

demo: $(VENV)/has-demo
	$(BIN)/chunkmorph demo demo

test: $(VENV)/has-test
	$(BIN)/pytest -q -n 2

lint: $(VENV)/has-lint $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python -m scripts.write_stubs --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# Run this after changing the signature or the docstring of an operator.
stubs: $(VENV)/has-lint
	$(BIN)/python -m scripts.write_stubs

docs: $(VENV)/has-docs
	$(BIN)/mkdocs build

packages: $(VENV)/has-packages
	BIN=$(abspath $(BIN)) scripts/check_packages.sh

# Runs the tests with the oldest version of each dependency that pyproject.toml allows.
lowest: $(VENV)/has-packages
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)/lowest
	$(BIN)/uv pip install --quiet --python $(VENV)/lowest --resolution lowest-direct -r pyproject.toml \
		--extra all --extra test --editable .
	$(VENV)/lowest/bin/pytest -q -n 2

stress: $(VENV)/has-test
	$(BIN)/python -m scripts.stress_resume
	$(BIN)/python -m scripts.stress_graphs

slurm: $(VENV)/has-test
	PYTHON=$(abspath $(BIN))/python scripts/slurm_check.sh

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf $(VENV) demo site .hypothesis .*_cache

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# The file has-NAME records that the extra NAME is installed.
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@
