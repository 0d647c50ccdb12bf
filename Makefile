PYTHON ?= python3
BIN := .venv/bin
ENV := .venv/installed
PACKAGES := model symbolic numeric mc derivations

.PHONY: demo test validate lint bench dots derivations

demo: $(ENV)
	$(BIN)/python examples/demo.py

test: $(ENV)
	$(BIN)/pytest -n 2 --dist worksteal

validate: $(ENV)
	$(BIN)/pytest -m validation -v -s

# mypy and import-linter cannot follow package-dir, so they read a copy laid out as installed.
lint: $(ENV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lint && mkdir -p build/lint
	cp -Rp api build/lint/fermibeads && cp -Rp $(PACKAGES) build/lint/fermibeads
	MYPYPATH=build/lint $(BIN)/mypy -p fermibeads
	PYTHONPATH=build/lint $(BIN)/lint-imports --no-cache

derivations: $(ENV)
	$(BIN)/python -m fermibeads.derivations.document build/derivations.pdf

bench: $(ENV)
	$(BIN)/python benchmarks/exact.py
	$(BIN)/python benchmarks/sampler.py

dots: $(ENV)
	$(BIN)/python benchmarks/dots.py dressed

$(ENV): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
