# Each target makes its own virtual environment under .venvs/.
PYTHON ?= python3

EXTRA_compare = plot
EXTRA_test = test
EXTRA_lint = lint
EXTRA_bench = bench

.PHONY: compare test lint bench clean

compare: .venvs/compare/ready
	.venvs/compare/bin/fastrv compare $(ARGS)

test: .venvs/test/ready
	.venvs/test/bin/pytest -q -n auto --dist worksteal $(ARGS)

lint: .venvs/lint/ready
	.venvs/lint/bin/ruff check .
	.venvs/lint/bin/ruff format --check .
	.venvs/lint/bin/mypy

bench: .venvs/bench/ready
	.venvs/bench/bin/pytest -q benchmarks --benchmark-autosave --benchmark-quiet $(ARGS)

clean:
	rm -rf .venvs

.venvs/%/ready: pyproject.toml
	$(PYTHON) -m venv --clear .venvs/$*
	.venvs/$*/bin/pip install -q --no-compile --disable-pip-version-check -e ".[$(EXTRA_$*)]"
	touch $@
