PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo test lint validate bench interop

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@

demo: $(READY)
	$(BIN)/sphgen tgv2d --quick --out demo/tgv2d
	rm -rf demo/run
	$(BIN)/sphlearn train --data demo/tgv2d --minutes 3 --out demo/run
	$(BIN)/sphlearn evaluate demo/run --plot demo/rollout.png
	@echo "The picture is demo/rollout.png"

test: $(READY)
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: $(READY)
	$(BIN)/sphvalidate --quick

bench: $(READY)
	$(BIN)/python benchmarks/solver_speed.py
	$(BIN)/python benchmarks/learning_speed.py
	$(BIN)/python benchmarks/inner_loops.py
	$(BIN)/python benchmarks/footprint.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/dataset_times.py

interop: $(READY)
	$(BIN)/python benchmarks/interop.py
