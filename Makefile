PYTHON ?= python3
BIN := .venv/bin
DEMO := outputs/demo

.PHONY: setup demo test test-minimums lint wheel

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	$(BIN)/python -m lbo.solvers.precompile
	touch $@

demo: setup
	rm -rf $(DEMO)
	$(BIN)/python train.py experiment=demo hydra.run.dir=$(DEMO)/train
	$(BIN)/python evaluate.py experiment=demo hydra.run.dir=$(DEMO)/evaluate \
		checkpoint=$(DEMO)/train/weights.safetensors
	$(BIN)/lbo fit data/khan.csv.gz --model precision --alpha 0.3 --out $(DEMO)/khan

test: setup
	$(BIN)/pytest

# The tests on the lowest version of every dependency. That torch brings gigabytes of CUDA.
test-minimums:
	$(PYTHON) -m venv .venv-minimums
	.venv-minimums/bin/pip install --quiet uv
	.venv-minimums/bin/uv pip install --quiet --python .venv-minimums --resolution lowest-direct \
		--editable ".[dev]"
	PATH="$(CURDIR)/.venv-minimums/bin:$$PATH" pytest

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: setup
	.ci/check_wheel
