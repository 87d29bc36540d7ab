PYTHON ?= python3
BIN := .venv/bin

# These need root, a package index or twenty minutes, or rewrite a source file (docs/development.md).
NOT_QUALIFIED := container fit_thresholds installs soak versions
QUALIFICATION := $(filter-out $(NOT_QUALIFIED),$(basename $(notdir $(sort $(wildcard tests/qualification/*.py)))))

.PHONY: demo test lint qualify install

demo: install
	$(BIN)/chirptrack demo $(ARGS)

# The kernels compile once, up front, so that no test waits for the compiler.
# Many tests wait on a service, so three at a time fill two cores.
test: .venv/.dev
	$(BIN)/chirptrack compile
	$(BIN)/pytest -n 3 --dist loadfile -m "not slow" $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Every script runs, even after one has failed.
qualify: .venv/.qualify
	$(BIN)/chirptrack compile
	@failed=; $(BIN)/pytest -n 3 -m slow || failed=pytest; for name in $(QUALIFICATION); do \
		echo "== $$name"; OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.qualification.$$name || failed="$$failed $$name"; \
	done; [ -z "$$failed" ] || { echo "failed:$$failed"; exit 1; }

install: .venv/.installed

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "chirptrack needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.installed

.venv/.qualify: .venv/.dev
	$(BIN)/pip install --quiet pyroomacoustics
	@touch $@
