PYTHON ?= python3
BIN := .venv/bin

.PHONY: test lint reference demo soundness figures

test: .venv/dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

reference: .venv/dev
	rm -rf docs/reference/generated
	$(BIN)/sphinx-build -q -W --keep-going -E docs/reference build/reference

demo: .venv/base
	mkdir -p build
	$(BIN)/certune design src/certune/examples/bump-test.csv -o build/loop.json
	$(BIN)/certune verify build/loop.json
	$(BIN)/certune report build/loop.json -o build/loop.html

soundness: .venv/dev
	$(BIN)/python tests/soundness.py --cases 500
	$(BIN)/python tests/soundness.py --cases 96 --published
	$(BIN)/python tests/loop_soundness.py delays --cases 1000
	$(BIN)/python tests/loop_soundness.py blocks --cases 1000
	$(BIN)/python tests/loop_soundness.py diagrams --cases 300
	$(BIN)/python tests/studies.py time --cases 1000
	$(BIN)/python tests/studies.py bound --cases 500
	$(BIN)/python tests/studies.py sampled --cases 200
	$(BIN)/python tests/studies.py moving --cases 48

figures: .venv/dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -m slow tests/test_published_figures.py

.venv/base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	touch $@

.venv/dev: .venv/base
	$(BIN)/pip install -q -e ".[dev]"
	touch $@
