PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: demo test test-all lint generated peers

demo: $(READY)
	$(BIN)/kinegen build plankton_kinesis
	$(BIN)/python examples/demo.py

PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal

test: $(READY)
	$(PYTEST) -m "not slow"

test-all: test
	$(PYTEST) -m slow

# mypy and import-linter need the installed shape, in which codegen/, runtime/ and spec/ lie inside kinegen/.
lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/staged
	$(BIN)/python setup.py -q build_py -d build/staged
	cd build/staged && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p kinegen
	cd build/staged && ../../$(BIN)/lint-imports --no-cache --config ../../pyproject.toml
	$(BIN)/kinegen build --check

generated: $(READY)
	$(BIN)/kinegen build

peers: $(READY)
	$(BIN)/pip install -q -e ".[peers]"

$(READY): pyproject.toml setup.py $(wildcard $(foreach kind,h pxi pyx,runtime/native/*.$(kind) runtime/native/*/*.$(kind)))
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e ".[dev]"
	$(BIN)/python -m compileall -q kinegen codegen runtime
	touch $@
