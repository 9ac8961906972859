PYTHON ?= python3
BIN := .venv/bin
PLUGIN := gateway_adapter/openclaw-plugin
DASHBOARD := worker/guardq_worker/http/static

.PHONY: demo install test lint unit plugin openclaw chaos litellm recovery format generate

demo: install  ## A block, a cut, another language and a held call, through a real queue and worker
	@$(BIN)/python scripts/demo.py

install: .venv/.installed  ## Put the guardq command in .venv/bin

test: lint plugin unit openclaw  ## Everything that CI runs

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	$(BIN)/deptry gateway_adapter/guardq worker/guardq_worker

plugin: .venv/.installed-dev
	$(MAKE) -C $(PLUGIN) setup check
	$(PLUGIN)/node_modules/.bin/biome check --indent-style=space --line-width=110 $(DASHBOARD)/*.js

unit: .venv/.installed-dev .cache/mcp/.installed  ## All Python tests but those on a real OpenClaw
	$(MAKE) -C $(PLUGIN) setup
	$(BIN)/pytest -q -n 3 --dist loadfile --ignore tests/openclaw

openclaw: .venv/.installed-dev
	$(MAKE) -C $(PLUGIN) setup
	$(BIN)/pytest -q tests/openclaw

chaos: .venv/.installed-dev  ## 100,000 verdicts under mixed faults
	$(MAKE) -C $(PLUGIN) setup
	$(BIN)/python -m tests.faults.chaos --verdicts 100000

recovery: .venv/.installed-dev  ## Time the way back from each fault, and overload a worker
	$(MAKE) -C $(PLUGIN) setup
	$(BIN)/python -m tests.faults.recovery

litellm: .venv/.installed-dev  ## A real LiteLLM proxy as the client of `guardq serve`, off the network (Linux)
	test -x .cache/litellm/bin/litellm || { $(PYTHON) -m venv .cache/litellm && \
		.cache/litellm/bin/pip install --quiet 'litellm[proxy]'; }
	unshare --map-root-user --net $(BIN)/pytest -q tests/serving/litellm_trial.py

generate: .venv/.installed  ## Rewrite what follows from the table of guards
	$(BIN)/python scripts/generate.py

format: .venv/.installed-dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

.cache/mcp/.installed: tests/mcp/reference/install.sh
	PYTHON=$(PYTHON) sh $< .cache/mcp
	@touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.installed
