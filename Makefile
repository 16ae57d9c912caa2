PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet
STUDY := PYTHONPATH=tests $(BIN)/python -m

.PHONY: install demo test lint bench validate endurance requirements

install: .venv/.run

demo: .venv/.run
	$(BIN)/gwnu demo

test: .venv/.dev
	$(BIN)/pytest --numprocesses 3 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# These take minutes each, and rewrite their tables under docs/.
bench: .venv/.dev
	TQDM_DISABLE=1 $(STUDY) benchmarks

validate: .venv/.dev
	$(STUDY) validation

endurance: .venv/.dev
	$(BIN)/pytest -m long --capture=no

COMPILE := uv pip compile --quiet --universal --python-version 3.11 --generate-hashes --no-header
requirements:
	$(COMPILE) pyproject.toml --extra cluster --group dev -o requirements/dev.txt
	$(COMPILE) pyproject.toml --no-annotate -c requirements/dev.txt -o requirements/run.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml requirements/run.txt | $(BIN)/python
	$(PIP) --require-hashes --no-deps -r requirements/run.txt
	$(PIP) --no-deps --editable .
	@touch $@

.venv/.dev: requirements/dev.txt .venv/.run
	$(PIP) --require-hashes --no-deps -r requirements/dev.txt
	@touch $@
