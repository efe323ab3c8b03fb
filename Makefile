PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

# For the tools that import these libraries before they import socft.
export ORT_DISABLE_TELEMETRY := 1
export HF_HUB_DISABLE_TELEMETRY := 1

.PHONY: demo test lint notebooks versions newest lowest

demo: .venv/.core
	@echo "examples/nmc58.csv is simulated, so its errors are lower than a real cell's."
	$(BIN)/socft adapt --cell examples/nmc58.csv --out build/nmc58-soc --overwrite

test: .venv/.dev
	$(BIN)/python -m pytest -n 2 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Executes the notebooks. Add SAVE=--save to store their output.
notebooks: .venv/.dev
	$(BIN)/python notebooks/execute.py $(SAVE)

# Installs without the pins, in new environments outside the checkout, and runs the main paths there.
# Each also tries another source and another of Windows' code pages. Add QUICK=--quick for fewer paths.
versions: newest lowest

newest:
	$(PYTHON) tests/install/environments.py newest --source wheel --encoding cp1252 $(QUICK)

lowest:
	$(PYTHON) tests/install/environments.py lowest --source git --encoding gbk $(QUICK)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	touch $@ .venv/.core
