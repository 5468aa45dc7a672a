PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check $(PIP_FLAGS)

.PHONY: run install test test-browser test-container test-lowest lint docs tutorials live-picture bench chaos experiments lock

run: install
	exec $(BIN)/cofar serve --demo $(ARGS)

install: $(VENV)/.installed

# Three processes fill two cores, since many tests wait for servers.
test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 3 --dist loadfile $(ARGS)

test-browser: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -m browser tests/browser $(ARGS)

# Needs Docker's engine, or else buildah.
test-container: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -m container tests/container -s $(ARGS)

# Needs uv. Each run-time dependency is the oldest that pyproject.toml allows.
LOWEST := $(VENV)-lowest
test-lowest:
	uv venv --quiet --clear --seed --python $(PYTHON) $(LOWEST)
	uv pip compile pyproject.toml --quiet --python $(LOWEST)/bin/python --extra s3 \
		--resolution lowest-direct --no-header --no-annotate --no-deps > $(LOWEST)/oldest.txt
	uv pip install --quiet --python $(LOWEST)/bin/python --constraints $(LOWEST)/oldest.txt --editable '.[s3,dev]'
	$(LOWEST)/bin/python -m pytest -n 2 --dist loadfile $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.installed-dev
	$(BIN)/python -m mkdocs build

tutorials: $(VENV)/.installed-dev
	$(BIN)/python docs/tools/tutorials.py

# Needs Chromium.
live-picture: $(VENV)/.installed-dev
	PYTHONPATH=. $(BIN)/python docs/tools/live_picture.py

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

chaos: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.chaos $(ARGS)

experiments: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.experiments $(ARGS)

# Needs uv. The pinned files hold hashes and no addresses, so they work with any index.
COMPILE := uv pip compile pyproject.toml --quiet --universal --python-version 3.11 \
	--generate-hashes --no-header --no-annotate --extra s3
lock:
	$(COMPILE) --extra dev --output-file requirements/dev.txt
	$(COMPILE) --constraints requirements/dev.txt --output-file requirements/run.txt

$(VENV)/.installed: pyproject.toml requirements/run.txt
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("Needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(PIP) --require-hashes -r requirements/run.txt
	$(PIP) --no-deps --editable .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed requirements/dev.txt
	$(PIP) --require-hashes -r requirements/dev.txt
	touch $@
