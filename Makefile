PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install --no-compile
WASM := @micropython/micropython-webassembly-pyscript@1.29.0-6

# The tests start Python hundreds of times, so modules are compiled at their first use and kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long accuracy tuning manual pictures lint format clean

demo: $(VENV)/.product
	$(BIN)/wattleft demo --report demo.html

test: $(VENV)/.dev
	$(BIN)/pytest -n auto --dist worksteal -m "not long"

test-long: $(VENV)/.dev
	$(BIN)/pytest -n auto --dist worksteal -m long

# make accuracy [DATA=folder [ONLY="soc energy"]]
accuracy: $(VENV)/$(if $(DATA),.accuracy,.product)
	$(if $(ONLY),$(if $(DATA),,$(error ONLY needs the folder of public recordings that docs/accuracy.md describes: add DATA=folder)))
	$(BIN)/python -m accuracy $(if $(DATA),"$(DATA)") $(ONLY)

# make tuning DATA=folder
tuning: $(VENV)/.product
	$(if $(DATA),,$(error It needs the folder of public recordings that docs/accuracy.md describes: add DATA=folder))
	$(BIN)/python -m accuracy.tuning "$(DATA)"

manual: $(VENV)/.product
	$(BIN)/python -m manual

# It needs Chromium.
pictures: $(VENV)/.dev
	$(BIN)/python -m manual.pictures

format: $(VENV)/.dev
	$(BIN)/ruff check --quiet --fix-only .
	$(BIN)/ruff format .

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy
	for board in boards/*/board.py; do $(BIN)/mypy $$board || exit 1; done

clean:
	rm -rf $(VENV) demo.html

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.accuracy: tools/accuracy/requirements.txt $(VENV)/.product
	$(BIN)/python -m pip install --quiet --editable ".[pybamm]" --requirement $<
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(INSTALL) --quiet --editable ".[dev]"
	PATH="$(abspath $(BIN)):$$PATH" npm install --silent --no-save --no-audit --no-fund --prefix $(VENV)/share/wattleft $(WASM)
	touch $@ $(VENV)/.product
