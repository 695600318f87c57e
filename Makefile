PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n 2 --dist loadgroup
# Every command that a test starts would otherwise compile its Python source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo check test test-quick test-cluster test-schedulers kernels lint bench soak generated clean

demo: .venv/.demo
	$(BIN)/orgmarket demo $(ARGS)

check: .venv/.dev
	$(MAKE) --no-print-directory -j2 lint test-quick

test-quick: kernels
	ORGMARKET_TEST_QUICK=1 $(PYTEST) -m "not (server or cluster or scheduler)" $(ARGS)

test: kernels
	$(PYTEST) -m "not (cluster or scheduler)" $(ARGS)

test-cluster: kernels
	$(PYTEST) -m cluster $(ARGS)

test-schedulers: kernels
	$(PYTEST) -m scheduler $(ARGS)

kernels: .venv/.dev
	$(BIN)/python -m orgmarket.engine.warm_up

# With more room for young objects, Node collects them less often.
lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	NODE_OPTIONS=--max-semi-space-size=128 $(BIN)/pyright

bench: .venv/.dev
	PYTHONPATH=tests $(BIN)/python benchmarks/run.py $(ARGS)

soak: .venv/.dev
	PYTHONPATH=tests $(BIN)/python -m support.soak $(ARGS)

# The files that tests keep current: JSON Schemas and Grafana dashboards.
generated: .venv/.dev
	$(BIN)/python -m orgmarket.schemas.json_schemas schemas/json
	$(BIN)/python ops/grafana/generate.py ops/grafana/dashboards

clean:
	rm -rf .venv .cache build *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "orgmarket needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/.demo: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[demo]'
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[demo,dev,kueue]'
	@touch $@ .venv/.demo
