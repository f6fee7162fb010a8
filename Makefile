PYTHON ?= python3
NEWEST_PYTHON ?= $(or $(lastword $(wildcard $(HOME)/.pyenv/versions/3.13*/bin/python)),3.13)
BIN := .venv/bin
UV := $(BIN)/uv
SPREAD := -n auto --dist loadfile

# uv leaves bytecode to the first import. Where that may not write it, every process takes seconds longer to start.
unexport PYTHONDONTWRITEBYTECODE

# uv installs in seconds what takes pip minutes. It does not read pip's settings, so pip remains for private indexes.
install = $(UV) pip install --quiet --python $(@D) $(1) \
	|| { echo "uv could not install; trying pip." >&2; $(BIN)/pip --python $(@D) install --quiet $(1); }
environment = $(UV) venv --quiet --allow-existing --python $(1) $(@D)
pytest = OMP_NUM_THREADS=1 $(1)/bin/python -m pytest -q

.PHONY: demo test lint kernels test-wheel test-statsforecast test-pretrained test-fev test-git test-oldest test-newest test-all bench everyday pooled plants accuracy docs manual

demo: .venv/.installed
	$(BIN)/lagwise demo

test: .venv/.installed-test
	@$(MAKE) --no-print-directory --jobs 2 lint kernels
	$(call pytest,.venv) $(SPREAD)

lint: .venv/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Compile each family once, ahead of the test processes, which would each compile it at the same moment.
kernels: kernels-RobustARIMA kernels-ARMAX kernels-NeuralAR
kernels-%: .venv/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/python -W ignore -c "import lagwise as lw; lw.$*().fit(lw.dataset('co2')).forecast(2)"

test-wheel: .venv/.installed-test
	$(call pytest,.venv) -m wheel tests/packaging

test-git: .venv/.installed-test
	$(call pytest,.venv) -m git tests/packaging

test-statsforecast: .venv-oldest/.installed
	$(call pytest,.venv-oldest) tests/adapters/test_statsforecast.py src/lagwise/adapters/statsforecast.py

test-pretrained: .venv-pretrained/.installed
	$(call pytest,.venv-pretrained) -m pretrained

test-fev: .venv-pretrained/.installed
	$(call pytest,.venv-pretrained) tests/adapters/test_fev.py

test-oldest: .venv-oldest/.installed
	$(call pytest,.venv-oldest) $(SPREAD)

test-newest: .venv-newest/.installed
	$(call pytest,.venv-newest) $(SPREAD)

test-all: test test-wheel test-statsforecast test-pretrained test-fev test-git test-oldest test-newest

bench: .venv-bench/.installed
	.venv-bench/bin/python -m benchmarks.speed

everyday: .venv-peers/.installed
	OMP_NUM_THREADS=1 .venv-peers/bin/python -m benchmarks.everyday $(FOLDER)

pooled: .venv-peers/.installed
	OMP_NUM_THREADS=1 .venv-peers/bin/python -m benchmarks.speed_pooled

plants: .venv-plants/.installed
	.venv-plants/bin/python -m benchmarks.plants $(FOLDER)

accuracy: .venv-bench/.installed
	.venv-bench/bin/python -m benchmarks.accuracy

# Runs the examples of every page, or of PAGES, and writes their output and pictures into the manual.
manual: .venv/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.manual $(PAGES)

docs: .venv/.installed-docs
	$(BIN)/mkdocs build --strict

$(UV):
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv

.venv/.installed: pyproject.toml | $(UV)
	$(call install,--editable .)
	touch $@

.venv/.installed-%: pyproject.toml | $(UV)
	$(call install,--editable '.[$*]')
	touch $@ .venv/.installed

# The lowest versions that pyproject.toml allows, with today's test tools. statsforecast, which needs pandas below 3,
# is tested here too.
.venv-oldest/.installed: pyproject.toml | $(UV)
	$(call environment,$(BIN)/python)
	$(UV) pip compile --quiet --python $(@D) --resolution lowest-direct pyproject.toml \
		$(addprefix --extra ,control dask parquet sktime statsforecast) > $(@D)/lowest.txt
	$(call install,--editable '.[suite]' --editable '.[statsforecast]' --constraint $(@D)/lowest.txt)
	touch $@

.venv-newest/.installed: pyproject.toml | $(UV)
	$(call environment,$(NEWEST_PYTHON))
	$(call install,--editable '.[test]')
	touch $@

# PyTorch goes in through pip, whose settings can choose a build for the CPU alone. Others take several gigabytes.
.venv-pretrained/.installed: pyproject.toml | $(UV)
	$(call environment,$(BIN)/python)
	$(BIN)/pip --python $(@D) install --quiet torch
	$(call install,--editable '.[test]' --editable '.[fev]' --editable '.[pretrained]')
	touch $@

.venv-peers/.installed: pyproject.toml | $(UV)
	$(call environment,$(BIN)/python)
	$(BIN)/pip --python $(@D) install --quiet torch
	$(call install,--editable '.[peers]')
	touch $@

.venv-plants/.installed: pyproject.toml | $(UV)
	$(call environment,$(BIN)/python)
	$(call install,--editable . nonlinear-benchmarks sippy-unipi sysidentpy)
	touch $@

.venv-bench/.installed: pyproject.toml | $(UV)
	$(call environment,$(BIN)/python)
	$(call install,--editable '.[bench]')
	touch $@
