PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PEERS ?= .peers
OLDEST := build/oldest
WORKER := fshape_slicer/worker/requirements.txt fshape_slicer/worker/extras.txt
QUICK := model mesh optimize kernels prepare/test_start.py report released test_architecture.py cli/test_fits.py \
	fit/test_gradients.py fit/test_register.py fit/test_structures.py io/test_cohort.py io/test_meshes.py \
	io/test_tables.py
SHORT := platforms/test_long_paths.py fit/test_register.py stats/test_classification.py
FILES := platforms

.PHONY: demo test quick windows oldest baseline lint docs bench peers

demo: $(VENV)/installed
	$(BIN)/fshape demo -o demo --overwrite

test: $(VENV)/installed-test
	$(BIN)/python -m pytest -n 2 --dist loadfile

# The mathematics, the readers and the layers, and one fit of each kind.
quick: $(VENV)/installed-test
	$(BIN)/python -m pytest -n 2 --dist loadfile -k "not keops" $(addprefix Testing/,$(QUICK))

# Processes, files and paths on Windows' Python, under Wine.
windows:
	.ci/wine -m pytest -p no:cacheprovider $(addprefix Testing/,$(FILES))

# A little of everything, on the oldest Python and packages that pyproject.toml allows.
oldest: $(OLDEST)/installed
	PYTHONPATH="$(CURDIR)" $(OLDEST)/bin/python -m pytest -p no:cacheprovider $(addprefix Testing/,$(SHORT))

# The same on a processor without AVX.
baseline: $(VENV)/installed-test
	NUMBA_CACHE_DIR="$(CURDIR)/build/baseline" $(BIN)/python -m Testing.platforms.baseline_processor \
		-p no:cacheprovider $(addprefix Testing/,$(SHORT))

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed-docs
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/site

bench: $(VENV)/installed-test
	$(BIN)/python -m Testing.benchmarks.kernels
	$(BIN)/python -m Testing.benchmarks.study
	$(BIN)/python -m Testing.benchmarks.targets
	$(BIN)/python -m Testing.benchmarks.poses

peers: $(VENV)/installed-test $(PEERS)/deformetrica/installed $(PEERS)/skshapes/installed $(PEERS)/keops/installed
	$(BIN)/python -m Testing.benchmarks.peers --environments $(PEERS) $(RACE)

$(PEERS)/%/installed: Testing/benchmarks/peers/requirements/%.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet torch==2.13.0
	$(@D)/bin/python -m pip install --quiet --requirement $<
	$(if $(filter deformetrica,$*),$(@D)/bin/python -m pip install --quiet --no-deps deformetrica==4.3.0)
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ $(VENV)/installed

# With the versions that Slicer's worker gets.
$(VENV)/installed-test: pyproject.toml $(WORKER) | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(addprefix --constraint=,$(WORKER)) --editable ".[test]"
	touch $@ $(VENV)/installed

$(OLDEST)/installed: pyproject.toml
	"$$(.ci/python 3.10)" -m venv --clear $(@D)
	sed -n '/^dependencies/,/^]/{/pykeops/d; s/>=/==/; s/^ *"\(.*\)",$$/\1/p}' $< >$(@D)/requirements.txt
	$(@D)/bin/python -m pip install --quiet --no-compile --only-binary=:all: -r $(@D)/requirements.txt pytest hypothesis
	touch $@
