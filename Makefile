PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check

.PHONY: demo test check bench clean

demo: $(VENV)/.run
	$(BIN)/softplc demo --for 20s

test: $(VENV)/.test
	$(BIN)/pytest -n 2

# mypy and import-linter do not follow the package-dir mapping, so they check an installed copy.
check: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(INSTALL) --no-deps --target build/typed .
	cd build/typed && $(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p softplc
	cd build/typed && $(BIN)/lint-imports ../../pyproject.toml --no-cache

bench: $(VENV)/.test
	cd tests && $(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf $(VENV) build *.egg-info

$(VENV)/.run: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	touch $@

$(VENV)/.test: $(VENV)/.run
	$(INSTALL) --editable '.[test]'
	touch $@

$(VENV)/.lint: $(VENV)/.test
	$(INSTALL) --editable '.[lint]'
	touch $@
