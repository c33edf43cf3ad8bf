PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install -qq --disable-pip-version-check -c constraints.txt

.PHONY: papers test test-slow soak lint bench wheel-check clean

papers: .venv/.base
	$(BIN)/lotwise reproduce

test: .venv/.test
	$(BIN)/python -m pytest -q -n auto -m "not slow"

test-slow: .venv/.test
	$(BIN)/python -m pytest -q -n auto -m slow

soak: .venv/.base
	PYTHONPATH=tests $(BIN)/python -m soak $(SOAK)

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.bench
	$(BIN)/python benchmarks/run.py $(BENCH)

wheel-check: .venv/.lint
	$(BIN)/python .ci/check_wheel.py

clean:
	rm -rf .venv build dist

.venv/.base: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "lotwise needs Python 3.11 or newer: run make PYTHON=python3.11")'
	@echo "Installing into .venv; the first time takes a minute or two."
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) -e .
	@touch $@

.venv/.test .venv/.lint .venv/.bench: .venv/.%: .venv/.base
	$(PIP) -e '.[$*]'
	@touch $@
