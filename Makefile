# Every target sets up what it needs in .venv, from Python 3.11 or later and a C compiler.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNEL := $(wildcard hetoptd/solver/kernel/*.[ch])
BENCH ?= table cluster reading daemon launch
WARNINGS := -Wall -Wextra -Wshadow -Wconversion -Werror

.PHONY: demo install test lint proto bench clean
.DELETE_ON_ERROR:

demo: install
	@PATH="$(abspath $(BIN)):$$PATH" examples/demo.sh

install: $(VENV)/installed

test: $(VENV)/installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile $(TESTS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(CC) -std=gnu11 -O2 $(WARNINGS) -DPy_LIMITED_API=0x030B0000 -shared -fPIC -o /dev/null \
		-isystem "$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))')" $(filter %.c,$(KERNEL))

proto: $(VENV)/installed-dev
	$(BIN)/python proto/generate.py

# Each benchmark exits non-zero if it misses a target; the others still run.
bench: $(VENV)/installed-dev .venv-peers/installed
	@status=0; for name in $(BENCH); do echo "== $$name"; $(BIN)/python benchmarks/$$name.py || status=1; done; exit $$status

clean:
	rm -rf $(VENV) .venv-peers build dist *.egg-info hetoptd/solver/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml setup.py $(KERNEL) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[plot]'
	@touch $@

$(VENV)/installed-dev: pyproject.toml setup.py $(KERNEL) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ $(VENV)/installed

# OR-Tools pins a protobuf that our stubs refuse, so the solvers that we compare with live apart.
.venv-peers/installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check highspy ortools
	@touch $@
