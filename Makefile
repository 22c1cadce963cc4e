PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
# Three workers suit two cores, as the tests of Ray spend much of their time waiting.
PYTEST := $(BIN)/python -m pytest -q -n 3 --dist loadfile --no-loadscope-reorder

PLATFORMS := x86_64-manylinux_2_28 aarch64-manylinux_2_28 x86_64-pc-windows-msvc \
	x86_64-apple-darwin aarch64-apple-darwin
OLDEST := .venv/oldest

.PHONY: run test test-slow test-oldest platforms lint signatures bench figures docs-figures

run: $(READY)
	$(BIN)/python -m nomamec.sweep -m n_helpers=2,5,10

test: $(READY)
	$(PYTEST) -m "not slow"

test-slow: $(READY)
	$(PYTEST) -m slow

# The runner's tests with the oldest Ray and Numba that are admitted, which Intel Macs get.
# They run in a network namespace with no route out, so this needs Linux.
test-oldest: $(READY)
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python $(OLDEST)
	$(BIN)/uv pip install --quiet --python $(OLDEST) --editable ".[dev]" ray==2.49.2 numba==0.62.1
	unshare $$(test $$(id -u) = 0 || echo --map-root-user) --net sh -c \
		'ip link set lo up && $(OLDEST)/bin/python -m pytest -q tests/runner'

# Fails if a platform would need a compiler. Hydra's parser has no wheel, but is plain Python.
# On Apple silicon, pyproj of the extra `gis` has wheels from macOS 14; the rest from 13.
RESOLVE := $(BIN)/uv pip compile --quiet pyproject.toml --constraint constraints.txt \
	--only-binary :all: --no-binary antlr4-python3-runtime
platforms: $(READY)
	set -e; for platform in $(PLATFORMS); do for version in 3.11 3.12 3.13; do \
		echo $$platform, Python $$version; \
		target="--python-platform $$platform --python-version $$version"; \
		macos=13.0; if [ $$platform = aarch64-apple-darwin ]; then macos=14.0; \
			$(RESOLVE) $$target --extra cluster --extra gym > /dev/null; fi; \
		MACOSX_DEPLOYMENT_TARGET=$$macos $(RESOLVE) $$target --all-extras > /dev/null; \
	done; done

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# After a change to the kernels that Python calls, or to their arguments' types.
signatures: $(READY)
	$(BIN)/python -m tests.runner.kernel_signatures

bench: $(READY)
	$(BIN)/python -m tests.benchmarks $(ONLY)

figures: $(READY)
	set -e; for name in $(basename $(notdir $(wildcard sweeps/fig*.yaml))); do \
		$(BIN)/python -m nomamec.sweep sweep=$$name; \
		$(BIN)/python -m nomamec.report outputs/$$name; \
	done

# Each picture of the manual is the first figure of the preset of its name.
docs-figures: $(READY)
	set -e; for name in $(basename $(notdir $(wildcard docs/figures/*.png))); do \
		$(BIN)/python -m nomamec.sweep sweep=$$name; \
		$(BIN)/python -m nomamec.report outputs/$$name; \
		lead=$$(sed -n 's/^  lead: //p' sweeps/$$name.yaml); \
		cp outputs/$$name/report/$${lead:-means}.png docs/figures/$$name.png; \
	done

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
