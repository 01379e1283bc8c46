PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
READY := .venv/.installed
RUNNABLE := .venv/.runnable

.PHONY: reference demo test lint bench soak pin peers wheels newest lowest

demo: $(RUNNABLE)
	$(BIN)/pumpwright demo

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadfile --durations 20

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec config/compose/compose.yaml

# Whether pip would need no compiler on each system. It asks the package index.
wheels: $(READY)
	for system in x86_64-pc-windows-msvc aarch64-apple-darwin x86_64-apple-darwin x86_64-manylinux_2_28; do \
	  for python in 3.11 3.12 3.13; do \
	    MACOSX_DEPLOYMENT_TARGET=15.0 $(BIN)/uv pip compile --quiet --only-binary :all: --python $(BIN)/python \
	      --python-platform $$system --python-version $$python pyproject.toml >/dev/null || exit 1; \
	  done; \
	done

# Installs the wheel as a user does, with no pins, and runs the demo on both protocols.
# The demo outlives a planner that cannot start, so its plans are counted.
newest: RESOLUTION := highest
lowest: RESOLUTION := lowest-direct
newest lowest: $(READY)
	rm -rf build/$@
	$(BIN)/python -m build --wheel --no-isolation --outdir build/$@ .
	$(BIN)/uv venv --quiet --python $(BIN)/python build/$@/venv
	$(BIN)/uv pip install --quiet --refresh --resolution $(RESOLUTION) --python build/$@/venv \
	  --requirements pyproject.toml build/$@/*.whl
	for protocol in opcua modbus; do \
	  build/$@/venv/bin/python -I -m pumpwright demo --hours 2 --protocol $$protocol --json >build/$@/demo.json \
	    && grep '"plans": [1-9]' build/$@/demo.json || exit 1; \
	done

# About 1,000 plant-days of the control code under seeded faults.
soak: $(READY)
	$(BIN)/python benchmarks/soak.py

# Plans the shipped sites and wntr's networks. BENCH passes options on.
bench: $(READY)
	$(BIN)/python benchmarks/planning.py $(BENCH)

# The OPC UA server of the contract tests. Without it they skip.
peers:
	cd tests/peers && npm install --no-package-lock --no-audit --no-fund --ignore-scripts

# Rewrites the generated pages of the manual, and the site file's JSON Schema.
reference: $(READY)
	$(BIN)/python docs/generate.py

# Rewrites the pins from what is installed.
pin:
	$(BIN)/pip freeze --exclude-editable > constraints.txt

$(RUNNABLE): pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ $(RUNNABLE)
