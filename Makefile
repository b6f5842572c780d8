PYTHON ?= python3
BIN := .venv/bin
PEERS ?= .peers

.PHONY: demo test lint docs bench peers

demo: .venv/installed
	$(BIN)/fshape demo -o demo --overwrite

test: .venv/installed-test
	$(BIN)/python -m pytest -n 2 --dist loadfile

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
