# Every target sets up what it needs in .venv, from Python 3.11 or later and a C compiler.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNEL := $(wildcard hetoptd/solver/kernel/*.[ch])
BENCH ?= table cluster step nodes budgets reading daemon bursts crowds replicas launch startup restoring tuning training campaign
# Files start in the order given, or by name, which ends on quick ones. By default those with the fewest tests would come
# last, and some of them are the slowest.
BY_FILE := --dist loadfile --no-loadscope-reorder
# Three workers keep two cores busy, since many tests wait for servers.
PYTEST := -m pytest -n 3 $(BY_FILE)
# The longest first. The third is short, because the first worker is given it at once.
LONG_TESTS := $(addprefix tests/,solver/test_sanitizers.py server/runs/test_simulated_platform.py \
	deploy/test_under_systemd.py test_installing.py upgrade server/test_durability.py server/test_faults.py)
USUAL_TESTS := $(addprefix --ignore=,$(LONG_TESTS))
# These reach none of the libraries that pyproject.toml gives a floor.
LIBRARY_FREE := test_layout.py client/host client/rpc/test_address.py $(patsubst %,client/test_%.py,c_header result_file) \
	$(patsubst %,client/meters/test_%.py,hwmon_and_cray ipmi overlaps polled rapl samples slurm_accounting)
# Also left out are the tests that mostly wait for Slurm, or for the generator of stubs.
LOWEST_TESTS := $(USUAL_TESTS) \
	$(addprefix --ignore=tests/,$(LIBRARY_FREE) plugins measure/test_through_slurm.py api/test_stubs.py)
WARNINGS := -Wall -Wextra -Wshadow -Wconversion -Werror

.PHONY: demo install test test-long test-lowest lint proto bench clean
.DELETE_ON_ERROR:

demo: install
	@PATH="$(abspath $(BIN)):$$PATH" examples/demo.sh

install: $(VENV)/installed

# The tests start thousands of our commands, which would each compile their modules under PYTHONDONTWRITEBYTECODE.
test: $(VENV)/installed-dev
	@$(BIN)/python -m compileall -q client hetoptd plugins
	$(BIN)/python $(PYTEST) $(or $(TESTS),$(USUAL_TESTS))

test-long: $(VENV)/installed-dev
	$(BIN)/python -m pytest -n 2 $(BY_FILE) $(LONG_TESTS)

# With the oldest libraries that pyproject.toml allows, which need Python 3.11, and with every daemon on PostgreSQL.
test-lowest: .venv-lowest/installed
	HETOPT_TEST_STORE=postgresql .venv-lowest/bin/python $(PYTEST) $(or $(TESTS),$(LOWEST_TESTS))

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(CC) -std=gnu11 -O2 $(WARNINGS) -DPy_LIMITED_API=0x030B0000 -shared -fPIC -o /dev/null \
		-isystem "$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))')" $(filter %.c,$(KERNEL))

proto: $(VENV)/installed-dev
	$(BIN)/python proto/generate.py

# Each benchmark exits non-zero if it misses a target; the others still run.
bench: $(VENV)/installed-torch .venv-peers/installed
	@status=0; for name in $(BENCH); do echo "== $$name"; $(BIN)/python benchmarks/$$name.py || status=1; done; exit $$status

clean:
	rm -rf $(VENV) .venv-lowest .venv-peers .venv-intel-mpi build dist *.egg-info hetoptd/solver/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml setup.py plugins/bin/hetopt $(KERNEL) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[plot]'
	@touch $@

$(VENV)/installed-dev: pyproject.toml setup.py plugins/bin/hetopt $(KERNEL) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ $(VENV)/installed

# For the PyTorch tests, which skip without it. Unless pip is offered the CPU build, it takes one of several GB for CUDA.
$(VENV)/installed-torch: | $(VENV)/installed-dev
	$(BIN)/python -m pip install --quiet --disable-pip-version-check torch==2.13.0
	@touch $@

.venv-lowest/installed: pyproject.toml setup.py plugins/bin/hetopt $(KERNEL)
	$(PYTHON) -m venv $(@D)
	grep -oP '"\K(?!setuptools|torch)[\w-]+>=[^"]+' pyproject.toml | sed 's/>=/==/' > $(@D)/floors.txt
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --requirement $(@D)/floors.txt --editable '.[test]'
	@touch $@

# OR-Tools would hold protobuf back from its newest release, so the solvers that we compare with live apart.
.venv-peers/installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check highspy ortools
	@touch $@

# For one test, which skips without it. In .venv, its mpirun and libmpi would take the place of the system's.
.venv-intel-mpi/installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --no-deps 'impi-rt==2021.19.*'
	@touch $@
