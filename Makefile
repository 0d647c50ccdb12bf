PYTHON ?= python3
BIN := .venv/bin
ENV := .venv/installed
# The demo, the tutorial and the tests share what they compile.
demo docs figures test test-long: export JAX_COMPILATION_CACHE_DIR ?= $(CURDIR)/build/jax

.PHONY: links demo test test-long validate lint docs figures bench shapes solved reach ground levels fields wells thermodynamics exchange derivations

demo: links
	$(BIN)/python examples/demo.py

test: links
	$(BIN)/pytest -n 2 --dist worksteal

test-long: links
	$(BIN)/pytest -m 'long and not validation' -n 2 --dist worksteal

validate: $(ENV)
	$(BIN)/pytest -m validation -n 2 --dist worksteal -v -rP

lint: links
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python .ci/links.py $(BIN)/mypy
	$(BIN)/pyright
	PYTHONPATH=.links $(BIN)/lint-imports --no-cache

docs: $(ENV)
	$(BIN)/sphinx-build --quiet --fail-on-warning --keep-going --fresh-env -d build/doctrees docs build/docs

# The examples of the manual draw its pictures.
figures: links
	mkdir -p build
	$(BIN)/pytest tests/test_docs.py::test_page -m '' --basetemp build/pages
	for old in docs/figures/*.png; do find build/pages -name $${old##*/} -exec cp {} $$old \; ; done

derivations: $(ENV)
	$(BIN)/python -m fermibeads.derivations.document build/derivations.pdf

# A benchmark fails if it misses a target. The dashes let the later ones run all the same.
bench: $(ENV)
	$(BIN)/python benchmarks/exact.py
	$(BIN)/python benchmarks/sampler.py --avx2
	! grep -q avx512f /proc/cpuinfo || $(BIN)/python benchmarks/sampler.py --seeds 4
	-$(BIN)/python benchmarks/release.py
	-$(BIN)/python benchmarks/projection.py
	$(BIN)/python benchmarks/cluster.py

shapes: $(ENV)
	$(BIN)/python benchmarks/shapes.py

solved: $(ENV)
	$(BIN)/python benchmarks/solve.py energies

reach: $(ENV)
	$(BIN)/python benchmarks/solve.py reach

ground: $(ENV)
	$(BIN)/python benchmarks/ground.py

levels: $(ENV)
	$(BIN)/python benchmarks/levels.py

fields: $(ENV)
	$(BIN)/python benchmarks/fields.py

wells: $(ENV)
	$(BIN)/python benchmarks/wells.py

thermodynamics: $(ENV)
	$(BIN)/python benchmarks/thermodynamics.py

exchange: $(ENV)
	$(BIN)/python benchmarks/exchange.py

# Editors and checkers cannot follow package-dir, so they read this tree of links to the folders.
links: $(ENV)
	$(BIN)/python .ci/links.py

$(ENV): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
