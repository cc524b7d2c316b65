PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-long lint docs bench calibrate life-cycles two-sexes lowest

run: .venv/has-kinsim
	$(BIN)/kinsim run

test: .venv/has-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not long"

test-long: .venv/has-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal -m long

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/has-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs site

bench: .venv/has-dev
	$(BIN)/python -m benchmarks

calibrate: .venv/has-dev
	$(BIN)/python -m benchmarks.calibration

life-cycles: .venv/has-dev
	$(BIN)/python -m benchmarks.life_cycles

two-sexes: .venv/has-dev
	$(BIN)/python -m benchmarks.two_sexes

lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) tests/lowest_versions.py > .venv-lowest/lowest.txt
	.venv-lowest/bin/python -m pip install --quiet --disable-pip-version-check -r .venv-lowest/lowest.txt ".[test]"
	.venv-lowest/bin/kinsim run --seed 1 --out .venv-lowest/run
	.venv-lowest/bin/python -m pytest -W ignore::DeprecationWarning \
		tests/experiments/test_browser.py tests/experiments/test_cluster.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-kinsim: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/has-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@ .venv/has-kinsim
