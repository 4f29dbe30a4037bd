# Every target sets up what it needs: see docker/setup.sh.
RANKS ?= 2

export PYTHONPATH := $(CURDIR)$(if $(PYTHONPATH),:$(PYTHONPATH))
export MPIEXEC_TIMEOUT ?= 900
READY = python=$$(PYTHON="$(PYTHON)" sh docker/setup.sh) && PATH="$$(dirname "$$python"):$$PATH" &&
PY = "$$python"

.PHONY: demo test test-all lint setup verify campaign constants bench

demo:
	@$(READY) mpirun -n $(RANKS) $(PY) demos/rotating_sinks.py

test: SERIAL = not long
test: PARALLEL = parallel and not long and not long_in_parallel
test-all: export BROWSER_TEST = yes
test-all: SERIAL =
test-all: PARALLEL = parallel
test test-all:
	@$(READY) $(PY) -m pytest -q -m "$(SERIAL)" -n $(RANKS) --dist worksteal && \
	mpirun -n $(RANKS) $(PY) -m mpi4py -m pytest -q -x -m "$(PARALLEL)" -p no:cacheprovider

lint:
	@$(READY) $(PY) -m pip install -q -c docker/requirements.txt ruff mypy && \
	$(PY) -m ruff check . && $(PY) -m ruff format --check . && $(PY) -m mypy

setup:
	@$(READY) echo "Ready: $$python"

verify:
	@$(READY) $(PY) -m benchmarks.verification && $(PY) -m benchmarks.turns && \
	$(PY) -m benchmarks.estimates && $(PY) -m benchmarks.materials && \
	$(PY) -m benchmarks.convection && $(PY) -m benchmarks.measured

campaign:
	@$(READY) $(PY) -m benchmarks.flow_campaign && $(PY) -m benchmarks.flow_campaign extras; \
	flow=$$?; \
	$(PY) -m benchmarks.campaign && $(PY) -m benchmarks.tolerance extras && \
	$(PY) -m benchmarks.tolerance && exit $$flow

constants:
	@$(READY) $(PY) -m benchmarks.constants

bench:
	@$(READY) $(PY) -m pip install -q -c docker/requirements.txt ogs lxml && \
	$(PY) -m benchmarks.performance $(PARTS)
