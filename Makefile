# Each target sets up what it needs, in a virtual environment under this folder.

PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
CHECKED = .venv-sanitize
OLDEST = .venv-oldest
SOURCES := pyproject.toml setup.py tdigest_core.pyx \
	$(shell find src -name '*.pyx' -o -name '*.pxd' -o -name '*.[ch]')
FUZZ_SECONDS ?= 600

.PHONY: demo test lint docs bench spark bench-spark interop core oldest kernels arm windows cross \
	package sanitize fuzz tables clean

demo: $(VENV)/.cli
	@$(BIN)/python examples/demo.py
	@echo
	$(BIN)/cytdigest summarize examples/flights-2013.csv.gz --column arr_delay --by carrier

test: $(VENV)/.test
	$(BIN)/python -m pytest -n auto --dist worksteal $(ARGS)

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(filter %.pyx %.pxd,$(SOURCES))
	$(BIN)/mypy
	MYPYPATH=src $(BIN)/python -m mypy.stubtest --mypy-config-file pyproject.toml \
		--allowlist .ci/stubtest-allowlist cytdigest

# From nothing each time, since Sphinx warns only of the pages that it reads again.
docs: $(VENV)/.docs
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --nitpicky --conf-dir docs . build/docs
	@echo "The manual is at build/docs/index.html"

# Installs the peers of the `bench` extra, ClickHouse (chdb) among them.
bench: $(VENV)/.bench
	$(BIN)/python benchmarks/run.py $(ARGS)

# Both need Java 17 or later.
spark: $(VENV)/.test $(VENV)/.spark
	$(BIN)/python -m pytest tests/spark $(ARGS)

bench-spark: $(VENV)/.bench $(VENV)/.spark
	$(BIN)/python benchmarks/spark.py $(ARGS)

# Needs PostgreSQL with its t-digest extension: on Debian, postgresql-15-tdigest.
interop: $(VENV)/.test $(VENV)/.interop
	$(BIN)/python -m pytest tests/interop $(ARGS)

# For an interpreter that the other libraries have no wheels for, such as a free-threaded one.
core: $(VENV)/.built $(VENV)/.core
	bash .ci/core $(BIN)/python $(ARGS)

# The oldest libraries that we support, which have wheels for Python 3.10 and 3.11.
oldest:
	$(MAKE) VENV=$(OLDEST) $(OLDEST)/.oldest $(OLDEST)/.built
	$(OLDEST)/bin/python -m pytest tests/inputs $(ARGS)

# Needs gcc, clang, gcc-aarch64-linux-gnu and qemu-user.
kernels:
	bash .ci/kernels

# Needs Debian, with gcc-aarch64-linux-gnu and qemu-user.
arm: $(VENV)/.built $(VENV)/.arm
	bash .ci/arm $(BIN)/python $(ARGS)

# Needs wine, wine64 and micromamba, on x86-64.
windows: $(VENV)/.built $(VENV)/.windows
	bash .ci/windows $(BIN)/python $(ARGS)

cross: $(VENV)/.cross
	bash .ci/cross $(BIN)/python

package: $(VENV)/.package
	bash .ci/package $(BIN)

sanitize: $(CHECKED)/.built
	bash .ci/sanitized $(CHECKED)/bin/python -m pytest -n auto --dist worksteal $(ARGS)

fuzz: $(CHECKED)/.built
	bash .ci/sanitized $(CHECKED)/bin/python tests/fuzz/fuzz_readers.py $(FUZZ_SECONDS)

# Reads 20,000 generated tables with the command line, of which `make test` reads a few hundred.
tables: $(VENV)/.test
	$(BIN)/python tests/cli/generated_tables.py $(ARGS)

clean:
	rm -rf .venv* build dist src/*.egg-info
	find src -name '*.so' -delete

$(BIN)/python $(CHECKED)/bin/python:
	$(PYTHON) -m venv $(@:/bin/python=)

$(VENV)/.built: $(SOURCES) | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

# `pip install ".[extra]"` would compile the engine again, so only the extra's packages are named.
$(addprefix $(VENV)/.,cli test docs bench spark): $(VENV)/.%: $(VENV)/.built
	$(BIN)/python .ci/requirements.py $* >$@.txt
	$(BIN)/pip install --quiet --requirement $@.txt
	@touch $@

# Linters are pinned, so that a new rule cannot fail an old commit.
$(VENV)/.lint: TOOLS = ruff==0.17.8 mypy==2.5.0 cython-lint==0.22.1
$(VENV)/.interop: TOOLS = chdb torch==2.13.0
$(VENV)/.core: TOOLS = pytest hypothesis
$(VENV)/.oldest: TOOLS = numpy==1.23.5 pandas==2.0.0 polars==1.0.0 pyarrow==18.0.0 \
	ml_dtypes==0.3.2 xarray==2023.12.0 arro3-core pytest
$(VENV)/.arm: TOOLS = setuptools Cython
$(VENV)/.windows: TOOLS = setuptools Cython wheel ziglang
$(VENV)/.cross: TOOLS = setuptools Cython ziglang
$(VENV)/.package: TOOLS = build twine auditwheel cibuildwheel
$(addprefix $(VENV)/.,lint interop core oldest arm windows cross package): Makefile | $(BIN)/python
	$(BIN)/pip install --quiet --upgrade $(TOOLS)
	@touch $@

$(CHECKED)/.built: $(SOURCES) $(shell find src/cytdigest -name '*.py') | $(CHECKED)/bin/python
	CYTDIGEST_SANITIZE=1 $(CHECKED)/bin/pip install --quiet ".[test]"
	@touch $@
