PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
# Three workers suit two cores, as the tests of Ray spend much of their time waiting.
PYTEST := $(BIN)/python -m pytest -q -n 3 --dist loadfile --no-loadscope-reorder

.PHONY: run test test-slow lint bench figures

run: $(READY)
	$(BIN)/python -m nomamec.sweep -m n_helpers=2,5,10

test: $(READY)
	$(PYTEST) -m "not slow"

test-slow: $(READY)
	$(PYTEST) -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)
	$(BIN)/python -m tests.benchmarks $(ONLY)

figures: $(READY)
	set -e; for name in $(basename $(notdir $(wildcard sweeps/fig*.yaml))); do \
		$(BIN)/python -m nomamec.sweep sweep=$$name; \
		$(BIN)/python -m nomamec.report outputs/$$name; \
	done

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
