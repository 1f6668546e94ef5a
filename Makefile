# Each target sets up what it needs in .venv. Choose the interpreter with `make PYTHON=python3.12`.
PYTHON ?= $(if $(filter Windows_NT,$(OS)),python,python3)
VENV := .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
# Python compiles the few modules that are used in far less time than pip compiles them all,
# unless it may not keep them.
LAZILY := $(if $(PYTHONDONTWRITEBYTECODE),,--no-compile)
# An older release with a wheel is better than the newest from source, as on an Intel Mac.
INSTALL := @echo "Installing planner and its dependencies into $(VENV): a minute or two." && \
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --prefer-binary \
	$(LAZILY) --editable

HILLS := data/hills/sites.csv data/hills/users.csv --scenario data/hills/scenario.toml
# Only linting the JavaScript needs Node.
BIOME := npx --yes @biomejs/biome@2.6.9
TSC := npx --yes --package typescript@7.1.2 tsc

.PHONY: app demo test lint reference maps clean

demo: $(VENV)/installed
	$(BIN)/planner predict $(HILLS)
	$(BIN)/planner solve $(HILLS)
	@echo "To have the planner command in this shell: . $(BIN)/activate"

app: $(VENV)/installed
	$(BIN)/planner app $(FILES)

# Tests of one file stay on one worker, and so compile their kernels once.
test: $(VENV)/installed-test
	@{ command -v chromium || command -v chromium-browser || command -v google-chrome; } >/dev/null || \
		echo "Chromium is not on the PATH, so the browser tests will be skipped."
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile $(PYTEST_ARGS)

lint: $(VENV)/installed-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIOME) ci --error-on-warnings
	$(BIN)/python .ci/view_types.py build/view.d.ts
	$(TSC) --project jsconfig.json --checkJs --noEmit
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

reference: $(VENV)/installed
	$(BIN)/planner models --markdown > docs/reference.md

maps: $(VENV)/installed-test
	$(BIN)/python -m maps.rebuild

clean:
	rm -rf $(VENV) .mypy_cache .pytest_cache .ruff_cache

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "planner needs Python 3.11 or later: make PYTHON=/path/to/python3.11"; exit 1; }
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/installed: pyproject.toml | $(VENV)/pyvenv.cfg
	$(INSTALL) .
	@touch $@

$(VENV)/installed-test: pyproject.toml | $(VENV)/pyvenv.cfg
	$(INSTALL) ".[test,lint]"
	@touch $@ $(VENV)/installed
