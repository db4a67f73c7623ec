PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-all lint bench generated

demo: $(VENV)/installed
	mkdir -p demo
	$(BIN)/symepi report siv -o demo/siv.html
	$(BIN)/symepi simulate siv --until 100 --every 1 -o demo/siv.csv
	$(BIN)/symepi simulate siv --until 100 --method ssa --runs 200 --seed 1 -o demo/siv.png
	$(BIN)/symepi fit examples/school.toml examples/school.csv --profile R0 --seed 1 -o demo/school.png

test: $(VENV)/installed-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist loadfile

test-all: $(VENV)/installed-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal -m ""

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/mypy

bench: $(VENV)/installed-bench
	for script in ssa sweep strata sobol stiff small_calls likelihood latency schemes leaps countries posterior enclosures extinction; do \
		PATH="$(abspath $(BIN)):$$PATH" OMP_NUM_THREADS=1 $(BIN)/python benchmarks/$$script.py || exit 1; \
	done

generated: $(VENV)/installed-test
	SYMEPI_REGENERATE=1 $(BIN)/pytest -q tests/simulation/test_generate.py -k readable

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
