PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet
STUDY := PYTHONPATH=tests $(BIN)/python -m

.PHONY: install demo test test-slow test-kafka test-deploy test-oldest lint bench validate endurance requirements

install: .venv/.run

demo: .venv/.run
	$(BIN)/gwnu demo

test: .venv/.dev
	$(BIN)/pytest --numprocesses 3 --dist worksteal

test-slow: .venv/.dev
	$(BIN)/pytest -m 'slow and not long' --numprocesses 3 --dist worksteal

test-kafka: java build/kafka/.fetched .venv/.dev
	$(BIN)/pytest --apache-kafka -m 'not long' --numprocesses 2 --dist worksteal

# The same tests, with every direct dependency at its lower bound in pyproject.toml.
OLDEST := build/oldest
test-oldest:
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python -m pip install --quiet packaging uv
	$(OLDEST)/bin/python .ci/oldest.py
	$(OLDEST)/bin/pytest -m 'not long and not deploy' --numprocesses 3 --dist worksteal $(PYTEST_ARGS)

# The unit and the image, in a virtual machine. Needs root, qemu, debootstrap and buildah.
test-deploy: .venv/.dev
	$(BIN)/python -m pytest -m deploy tests/deploy --numprocesses 2 --dist loadfile --verbose -raP

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# These take minutes each, and rewrite their tables under docs/.
bench: java build/kafka/.fetched .venv/.dev
	TQDM_DISABLE=1 $(STUDY) benchmarks

validate: .venv/.dev
	$(STUDY) validation

endurance: .venv/.dev
	$(BIN)/pytest -m 'slow or long' --capture=no

COMPILE := uv pip compile --quiet --universal --python-version 3.11 --generate-hashes --no-header
requirements:
	$(COMPILE) pyproject.toml --extra cluster --group dev -o requirements/dev.txt
	$(COMPILE) pyproject.toml --no-annotate -c requirements/dev.txt -o requirements/run.txt

.PHONY: java
java:
	@java --version 2>/dev/null | grep -Eq '^[^ ]+ (1[7-9]|[2-9][0-9])' && command -v mvn >/dev/null || { \
		echo "Apache Kafka needs Java 17 or later, and Maven to fetch it." >&2; \
		echo "On Debian or Ubuntu: sudo apt-get install default-jre-headless maven" >&2; \
		exit 1; }

build/kafka/.fetched: tests/transport/kafka/apache/pom.xml | java
	rm -rf build/kafka
	mvn --quiet --batch-mode --file $< -DoutputDirectory="$(CURDIR)/build/kafka" \
		org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies
	@touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml requirements/run.txt | $(BIN)/python
	$(PIP) --require-hashes --no-deps -r requirements/run.txt
	$(PIP) --no-deps --editable .
	@touch $@

.venv/.dev: requirements/dev.txt .venv/.run
	$(PIP) --require-hashes --no-deps -r requirements/dev.txt
	@touch $@
