PYTHON ?= python3
OUT ?= .
BIN := .venv/bin
# The interpreter itself, found before .venv goes on the path, and outside any active environment.
REAL_PYTHON := $(shell $(PYTHON) -c 'import os, sys; print(os.path.realpath(sys.executable))')
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: book site test check lint refresh bench env

book: env  ## execute every chapter and build the site in _build/html
	rm -rf _build && mkdir _build
	$(BIN)/python -m booktools.ahead _build/.jupyter_cache
	sed 's/execute_notebooks: force/execute_notebooks: cache/' _config.yml > _build/cached.yml
	$(BIN)/jupyter-book build . -W -n --keep-going --config _build/cached.yml

site: env  ## the same site from the notebooks' stored output, in seconds
	rm -rf $(OUT)/_build && mkdir -p $(OUT)/_build
	sed 's/execute_notebooks: force/execute_notebooks: "off"/' _config.yml > $(OUT)/_build/stored.yml
	$(BIN)/jupyter-book build . -W -n --keep-going --config $(OUT)/_build/stored.yml --path-output $(OUT)

test: env  ## tests, doctests, and every notebook against its stored output
	$(BIN)/pytest

check: env  ## the library's quick tests, for use while editing
	$(BIN)/pytest -q -x -m "not slow" mvapprox tests --ignore tests/book

lint: env
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

refresh: env  ## re-execute the notebooks in place, or only NOTEBOOKS="chapters/start.ipynb ..."
	$(BIN)/python -m booktools.refresh $(NOTEBOOKS)

bench: env  ## every benchmark, or only BENCH="rules ..."
	$(BIN)/python -m benchmarks $(BENCH)

env: .venv/ready

# .venv/ready names the interpreter. Asking for another one, or a failed install, starts afresh.
ifneq ($(origin PYTHON),file)
ifneq ($(REAL_PYTHON),$(shell cat .venv/ready 2>/dev/null))
.PHONY: .venv/ready
AFRESH := true
endif
endif

.venv/ready: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed: try make PYTHON=python3.11")'
	@if [ -n "$(AFRESH)" ] || [ ! -s $@ ]; then "$(REAL_PYTHON)" -m venv --clear $(VENV_OPTIONS) .venv; fi
	@rm -f $@
	$(BIN)/python -m pip install --quiet -r requirements.txt -e .
	@$(BIN)/python -c 'import os, sys; print(os.path.realpath(sys.executable))' > $@
