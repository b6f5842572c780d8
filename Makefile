PYTHON ?= python3
BIN := .venv/bin
PEERS ?= .peers
QUICK := model mesh optimize kernels prepare/test_start.py report released test_architecture.py cli/test_fits.py \
	fit/test_gradients.py fit/test_register.py fit/test_structures.py io/test_cohort.py io/test_meshes.py \
	io/test_tables.py

.PHONY: demo test quick lint docs bench peers

demo: .venv/installed
	$(BIN)/fshape demo -o demo --overwrite

test: .venv/installed-test
	$(BIN)/python -m pytest -n 2 --dist loadfile

# The mathematics, the readers and the layers, and one fit of each kind.
quick: .venv/installed-test
	$(BIN)/python -m pytest -n 2 --dist loadfile -k "not keops" $(addprefix Testing/,$(QUICK))

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-docs
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/site

bench: .venv/installed-test
	$(BIN)/python -m Testing.benchmarks.kernels
	$(BIN)/python -m Testing.benchmarks.study
	$(BIN)/python -m Testing.benchmarks.targets
	$(BIN)/python -m Testing.benchmarks.poses

peers: .venv/installed-test $(PEERS)/deformetrica/installed $(PEERS)/skshapes/installed $(PEERS)/keops/installed
	$(BIN)/python -m Testing.benchmarks.peers --environments $(PEERS) $(RACE)

$(PEERS)/%/installed: Testing/benchmarks/peers/requirements/%.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet torch==2.13.0
	$(@D)/bin/python -m pip install --quiet --requirement $<
	$(if $(filter deformetrica,$*),$(@D)/bin/python -m pip install --quiet --no-deps deformetrica==4.3.0)
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ .venv/installed

.venv/installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@ .venv/installed
