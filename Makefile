PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check
NEWEST := tests/language tests/runtime tests/change tests/promises/test_state.py

.PHONY: demo test slow-test oldest-test newest-test kernel-test check bench soak clean

demo: $(VENV)/.run
	$(BIN)/softplc demo --for 20s

test slow-test: $(VENV)/.test
	$(BIN)/python -m compileall -q softplc blocks programs # the tests start hundreds of processes
	$(BIN)/pytest -n 2 --dist worksteal -m "$(if $(filter test,$@),not slow,slow)"

# The suite on the oldest versions that pyproject.toml allows.
oldest-test:
	mkdir -p $(VENV)
	grep -Eo '"[a-z-]+>=[0-9.]+' pyproject.toml | sed 's/"//; s/>=/==/' >$(VENV)/oldest.txt
	PIP_CONSTRAINT=$(abspath $(VENV))/oldest.txt $(MAKE) test slow-test VENV=$(VENV)/oldest

# The language, state and replay on Python 3.14, which micromamba takes from conda-forge.
newest-test: $(VENV)/python3.14
	$(MAKE) $(VENV)/newest/.test VENV=$(VENV)/newest PYTHON=$</bin/python
	$(VENV)/newest/bin/pytest -n 2 --dist worksteal -m "not slow" $(NEWEST)

$(VENV)/python3.14: | $(VENV)/.run
	micromamba create --quiet --yes --prefix $(abspath $@) --channel conda-forge python=3.14

# On Debian, with the packages that .ci/run names. MARKS="not timing" leaves out the slow one.
kernel-test: $(VENV)/.test .guest/initrd
	$(BIN)/pytest -n 2 -rP -m "$(MARKS)" tests/kernel/test_in_guest.py

.guest/initrd: tests/kernel/build-guest | $(VENV)/.test
	PYTHON=$(BIN)/python $< .guest

# mypy and import-linter do not follow the package-dir mapping, so they check an installed copy.
check: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(INSTALL) --no-deps --target build/typed .
	cd build/typed && $(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p softplc
	cd build/typed && $(BIN)/lint-imports ../../pyproject.toml --no-cache
	$(BIN)/python tests/mistakes/score.py build/typed

bench: $(VENV)/.bench
	cd tests && $(BIN)/python -m benchmarks $(ONLY)

soak: $(VENV)/.bench
	cd tests && $(BIN)/python -m soak $(ONLY)

clean:
	rm -rf $(VENV) .guest build *.egg-info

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

# pyrung would bring an older pymodbus, for a part of it that is not measured.
$(VENV)/.bench: $(VENV)/.test
	$(INSTALL) --editable '.[bench]'
	$(INSTALL) --no-deps 'pyrung==0.15.*' 'pyclickplc==0.4.*'
	touch $@
