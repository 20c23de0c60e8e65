PYTHON ?= python3
BIN := .venv/bin
KERNELS := $(shell find nsopt_core plants -name '*.pyx' -o -name '*.pxd')

.PHONY: demo test lint docs clean

demo: .venv/.installed
	mkdir -p out/demo
	cd out/demo && ../../$(BIN)/python ../../examples/motion_stage.py
	@echo "The figure and the C code are in out/demo."

test: .venv/.test-installed
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.lint-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs-installed
	rm -rf docs/generated build/docs
	$(BIN)/sphinx-build --fail-on-warning --conf-dir docs/site docs build/docs
	@echo "Open build/docs/index.html"

clean:
	rm -rf .venv docs/generated build dist *.egg-info
	find nsopt_core plants -name '*.so' -delete

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ctrldesign needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/.installed: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	@echo "Installing, and compiling the kernels. This takes a minute or two."
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

# Naming the installed package, and not its folder, adds the extra without compiling the kernels again.
.venv/.%-installed: .venv/.installed
	$(BIN)/python -m pip install --quiet 'ctrldesign[$*]'
	@touch $@
