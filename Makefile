PYTHON ?= python3
BIN := .venv/bin

# A build replaces OUT/_build. Only the command line sets OUT, never the environment.
ifneq ($(origin OUT),command line)
override OUT := .
endif

# A path as one word for the shell. Only a leading ~/ is left for it to expand.
quote = $(subst '~/,~/','$(subst ','\'',$1)')
# A list of paths, which may hold patterns such as chapters/rough-*.ipynb.
quote_each = $(foreach given,$1,$(foreach path,$(or $(wildcard $(given)),$(given)),$(call quote,$(path))))
# With ./ before a leading dash, which would be read as an option.
SITE := $(call quote,$(if $(filter -%,$(firstword $(value OUT))),./)$(value OUT)/)
RUN_PYTHON := $(call quote,$(value PYTHON))
# The interpreter itself, found before .venv goes on the path, and outside any active environment.
REAL_PYTHON := $(shell $(RUN_PYTHON) -c 'import os, sys; print(os.path.realpath(sys.executable))')
export PATH := $(CURDIR)/$(BIN):$(PATH)

# A notebook's cells must stay in one process, so the tests are shared out by file.
IN_PARALLEL := --numprocesses auto --maxprocesses 4 --dist loadfile

# Replace OUT/_build by a folder that holds only $2: _config.yml with execute_notebooks set to $1.
define start_build
$(if $(strip $(value OUT)),,$(error OUT must name a folder, but is empty))
rm -rf $(SITE)_build && mkdir -p $(SITE)_build
sed 's/execute_notebooks: force/execute_notebooks: $1/' _config.yml > $(SITE)_build/$2
endef
BUILD := $(BIN)/jupyter-book build . -W -n --keep-going

.PHONY: book site pdf lab test lessons heuristics check lint refresh bench env

book: env  ## execute every chapter and build the site in _build/html; OUT=folder puts it elsewhere
	$(call start_build,cache,cached.yml)
	$(BIN)/python -m booktools.ahead $(SITE)_build/.jupyter_cache
	$(BUILD) --config $(SITE)_build/cached.yml --path-output $(SITE)

site: env  ## the same site from the notebooks' stored output, in seconds
	$(call start_build,"off",stored.yml)
	$(BUILD) --config $(SITE)_build/stored.yml --path-output $(SITE)

# `make pdf` prints the stored output, and `make book pdf` the output that it has just computed.
pdf: $(if $(filter book,$(MAKECMDGOALS)),book,site)  ## the site, and the whole book as one PDF
	$(BIN)/python -m booktools.pdf $(SITE)_build/html

lab: .venv/lab-ready  ## open the notebooks in JupyterLab; LAB_OPTIONS="--no-browser" goes to it
	$(BIN)/jupyter-lab $(LAB_OPTIONS) chapters/start.ipynb

test: env  ## tests, doctests, and every notebook against its stored output
	$(BIN)/pytest $(IN_PARALLEL)

lessons: env  ## run each lesson as a reader would: copied from its page, and with other parameters
	$(BIN)/python -m booktools.lessons $(call quote_each,$(value NOTEBOOKS))

heuristics: env  ## switch off each heuristic in turn, and see that a test fails
	$(BIN)/python tests/heuristics/switch_off.py

check: env  ## the library's quick tests, for use while editing
	$(BIN)/pytest -q -x -m "not slow" mvapprox tests --ignore tests/book

lint: env
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

refresh: env  ## re-execute the notebooks in place, or only NOTEBOOKS="chapters/start.ipynb ..."
	$(BIN)/python -m booktools.refresh $(call quote_each,$(value NOTEBOOKS))

bench: env  ## every benchmark, or only BENCH="rules ..."
	$(BIN)/python -m benchmarks $(BENCH)

env: .venv/ready

# .venv/ready names the interpreter. Asking for another one, or a failed install, starts afresh.
AFRESH :=
ifneq ($(origin PYTHON),file)
ifneq ($(REAL_PYTHON),$(shell cat .venv/ready 2>/dev/null))
.PHONY: .venv/ready
AFRESH := true
endif
endif

.venv/ready: requirements.txt pyproject.toml
	@$(RUN_PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info[:2] <= (3, 14) else "The book needs Python 3.11 to 3.14, for which its packages have wheels: try make PYTHON=python3.14")'
	@if [ -n "$(AFRESH)" ] || [ ! -s $@ ]; then $(call quote,$(REAL_PYTHON)) -m venv --clear $(VENV_OPTIONS) .venv; fi
	@rm -f $@
	$(BIN)/python -m pip install --quiet -r requirements.txt -e .
	@$(BIN)/python -c 'import os, sys; print(os.path.realpath(sys.executable))' > $@

# JupyterLab is large and no test needs it, so it is installed on first use.
.venv/lab-ready: requirements-lab.txt .venv/ready
	$(BIN)/python -m pip install --quiet -r requirements-lab.txt
	@touch $@
