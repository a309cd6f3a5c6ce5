PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint deb proof

demo: $(VENV)/.demo
	$(BIN)/edged demo

# Three workers for two cores, since many tests wait for a broker or a daemon.
# BLAS gets one thread, as under the commands.
test: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy debian
	$(BIN)/lint-imports

deb:
	debian/build

proof:
	debian/proof/run

# One stamp for each extra, so that the demo does not wait for the test tools.
$(VENV)/.demo $(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
