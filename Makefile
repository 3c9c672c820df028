# Every target works as the first command on a machine that has only python3 and make.
UV ?= $(or $(shell command -v uv 2>/dev/null),.tools/bin/uv)
BIN := .venv/bin

.PHONY: install demo test test-slow lint

install: .venv/.installed

demo: install
	$(BIN)/gaga-bayes demo

test: install
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not slow"

test-slow: install
	$(BIN)/pytest -q -n 2 --dist loadfile -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/.installed: pyproject.toml uv.lock | $(UV)
	$(UV) sync --frozen
	$(BIN)/python -m compileall -q gaga_bayes
	touch $@

# Debian's python3 may lack venv or pip, so either one will do.
.tools/bin/uv:
	(python3 -m venv .tools && .tools/bin/pip install --quiet uv) || python3 -m pip install --quiet --upgrade --target .tools uv
