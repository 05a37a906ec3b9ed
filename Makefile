PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# The tests run in two processes, so each keeps its linear algebra to one thread.
PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal

.PHONY: demo test lint test-oldest

demo: $(VENV)/.demo
	$(BIN)/python examples/quick_start.py
	$(BIN)/skfd fit datasets/motor_train.csv --inputs voltage -o output/motor.skfd
	$(BIN)/skfd report output/motor.skfd datasets/motor_test.csv -o output/report.html

test: lint
	$(PYTEST)

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tests again, with every dependency at the lower bound that pyproject.toml declares.
test-oldest: override VENV = .venv-oldest
test-oldest:
	$(PYTHON) -m venv $(VENV)
	$(PYTHON) .ci/lower_bounds.py > $(VENV)/constraints.txt
	$(BIN)/python -m pip install --quiet -c $(VENV)/constraints.txt -e ".[dev]"
	$(PYTEST)

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@

$(VENV)/.demo: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile -e ".[plot]" jinja2
	touch $@
