# Needs only Python >= 3.11, make and a C compiler. MPI comes from PyPI's mpich.
PYTHON ?= python3
VENV ?= .venv
BIN = $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
# The tests start hundreds of interpreters, and each would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: build demo test test-slow test-gradients examples lint docs benchmarks plots clean

build: $(VENV)/.built

$(VENV)/.built: pyproject.toml setup.py $(wildcard pyx/*)
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV) || { \
	    $(PYTHON) -m venv --clear --without-pip $(VENV) && $(PYTHON) -m pip --python $(BIN)/python install -q pip; }
	$(BIN)/pip install -q -e ".[mpich,plot]"
	touch $@

$(VENV)/.tools: $(VENV)/.built
	$(BIN)/python -c "import tomllib; e = tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']; print(*e['test'], *e['lint'], *e['docs'], sep='\n')" > $(VENV)/tools.txt
	$(BIN)/pip install -q -r $(VENV)/tools.txt
	touch $@

demo: build
	mkdir -p demo
	$(BIN)/mpiexec -n 2 $(BIN)/python docs/demo.py demo

test: $(VENV)/.tools
	$(BIN)/python -m pytest -q -n 2 -m "not slow" --ignore tests/test_examples.py
	tests/run-mpi $(BIN)/python $(BIN)/mpiexec

# Statistical tests, which need many simulations to be able to fail; the whole tables of the laws;
# and failures that are brought about under mpiexec.
test-slow: $(VENV)/.tools
	$(BIN)/python -m pytest -q -n 2 -m slow --timeout 1800 --ignore tests/test_examples.py

# The release that is tested. Name another, such as your own CPU build, with TORCH=.
TORCH ?= torch==2.13.0
test-gradients: $(VENV)/.tools
	$(BIN)/pip install -q jax "$(TORCH)"
	$(BIN)/python -m pytest -q -n 2 tests/gradients

examples: $(VENV)/.tools
	$(BIN)/python -m pytest -q -n 2 tests/test_examples.py

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint pyx/*.pyx pyx/*.pxi
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Any warning fails it, and a broken link is one.
docs: $(VENV)/.tools
	$(BIN)/sphinx-build -q -E -W --keep-going -c docs . build/manual
	@echo "open build/manual/docs/index.html"

# The scripts that need no outside data or tools. They take about an hour. docs/performance.md gives
# the time of each, and the commands for gradients, ilc, imitation, network, restoration and significance.
BENCHMARKS ?= accuracy batches ensembles files fills healpix many_files many_ranks memory peers \
    scaling scattering stacks stages strings
benchmarks: $(VENV)/.tools
	for name in $(BENCHMARKS); do $(BIN)/python benchmarks/$$name.py || exit; done

# Renews the tables and plots of the manual from benchmarks/results/.
plots: build
	$(BIN)/python benchmarks/plots.py

clean:
	rm -rf build dist demo *.egg-info s2dw_mpi/_kernels/*.so $(VENV)
