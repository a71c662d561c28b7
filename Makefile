PYTHON ?= python3
BIN := .venv/bin
DEMO := outputs/demo

.PHONY: setup demo test docs test-minimums lint wheel

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	$(BIN)/python -m compileall -q lbo
	$(BIN)/python -m lbo.solvers.precompile
	touch $@

demo: setup
	rm -rf $(DEMO)
	$(BIN)/python evaluate.py experiment=tian_demo hydra.run.dir=$(DEMO)/paper
	$(BIN)/lbo fit data/khan.csv.gz --top 100 --out $(DEMO)/tested_edges
	$(BIN)/lbo fit data/khan.csv.gz --sparse --out $(DEMO)/all_genes

# Idle threads sleep at once, where by default they would spin and take the other processes' cores.
test: setup
	OMP_WAIT_POLICY=passive OPENBLAS_THREAD_TIMEOUT=4 \
		$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

# The reference of the public interface, from the docstrings. Open outputs/reference/index.html.
docs: setup
	$(BIN)/pdoc lbo --docformat numpy --no-show-source --output-directory outputs/reference

# The tests on the lowest version of every dependency. That torch brings gigabytes of CUDA.
test-minimums:
	$(PYTHON) -m venv .venv-minimums
	.venv-minimums/bin/pip install --quiet uv
	.venv-minimums/bin/uv pip install --quiet --python .venv-minimums --resolution lowest-direct \
		--compile-bytecode --editable ".[dev]"
	PATH="$(CURDIR)/.venv-minimums/bin:$$PATH" pytest

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: setup
	.ci/check_wheel
