# Each target sets up what it needs in .venv. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
DEMO := demo

.PHONY: demo test slow-test lint wheel-test spark-test cloud-test windows-test fault-test bounds-test benchmark reference messages tutorial clean

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q engine kernels
	touch $@

.venv/tools: .venv/product
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

.venv/spark: .venv/tools
	$(BIN)/python -m pip install --quiet pyspark
	touch $@

.venv/emulators: .venv/tools
	$(BIN)/python -m pip install --quiet gcp-storage-emulator
	npm install --silent --ignore-scripts --prefix .venv/npm azurite@3
	touch $@

demo: .venv/product
	rm -rf $(DEMO)
	$(BIN)/purna value sample_census/census.parquet --basis sample_census/basis.toml --out $(DEMO)/sample
	$(BIN)/purna init pns $(DEMO)/pns > /dev/null
	$(BIN)/purna synth --template pns --members 200000 --seed 1 --out $(DEMO)/2025.parquet
	$(BIN)/purna value $(DEMO)/2025.parquet --basis $(DEMO)/pns/basis.toml --cash-flows --out $(DEMO)/valuation
	$(BIN)/purna synth --next-year $(DEMO)/2025.parquet --basis $(DEMO)/pns/basis.toml --out $(DEMO)/2026.parquet
	$(BIN)/purna reconcile $(DEMO)/2025.parquet $(DEMO)/2026.parquet --movements $(DEMO)/2026_movements.csv \
		--old-basis $(DEMO)/pns/basis.toml --new-basis $(DEMO)/pns/basis.toml --set-new valuation.date=2026-12-31 \
		--set-new lowest_pay=20734110 --set-new discount=0.068 --out $(DEMO)/year_end
	$(BIN)/purna report $(DEMO)/year_end --out $(DEMO)/year_end.html
	$(BIN)/purna report $(DEMO)/valuation --census $(DEMO)/2025.parquet --out $(DEMO)/report.html
	$(BIN)/purna project $(DEMO)/2025.parquet --basis $(DEMO)/pns/basis.toml --out $(DEMO)/projection
	$(BIN)/purna report $(DEMO)/projection --out $(DEMO)/projection.html
	$(BIN)/purna compare $(DEMO)/2025.parquet --basis $(DEMO)/pns/basis.toml --with $(DEMO)/pns/reform.toml \
		--project --plot $(DEMO)/projection.png --out $(DEMO)/reform > $(DEMO)/reform.txt
	$(BIN)/purna report $(DEMO)/reform --out $(DEMO)/reform.html
	$(BIN)/purna synth --template pns --members 200000 --years 5 --seed 1 --out $(DEMO)/years > /dev/null \
		--set mortality_load=0.85 --set 'decrement.withdrawal.rate=0.001 + 0.01 * 0.8 ** service'
	$(BIN)/purna study $(DEMO)/years/census_*.parquet --movements $(DEMO)/years/movements.csv \
		--basis $(DEMO)/pns/basis.toml --out $(DEMO)/study > $(DEMO)/study.txt
	$(BIN)/purna report $(DEMO)/study --out $(DEMO)/study.html

test: .venv/tools
	$(BIN)/purna compile
	$(BIN)/pytest --numprocesses 2 -m 'not (slow or spark or emulator)'

# More seeds of the random tests, and the tests that take longest.
slow-test: .venv/tools
	$(BIN)/pytest --numprocesses 2 -m 'slow and not (spark or emulator)'

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Install a wheel into an empty environment, and value a plan away from the checkout.
wheel-test: .venv/tools
	set -e; here=$$PWD; scratch=$$(mktemp -d); trap 'rm -rf "$$scratch"' EXIT; \
	$(BIN)/python -m build --wheel --outdir "$$scratch" > /dev/null; cd "$$scratch"; \
	"$$here/$(BIN)/python" -m venv env; env/bin/python -m pip install --quiet purna-*.whl; \
	env/bin/purna init pns plan > /dev/null; \
	env/bin/purna value plan/census.parquet --basis plan/basis.toml --out results > /dev/null; \
	env/bin/purna verify results; env/bin/purna report results --out report.html

# Needs Java 17 or later.
spark-test: .venv/spark
	$(BIN)/pytest -m spark

# The tutorial, and the tests of files and results, on Windows Python under Wine. Needs micromamba
# or conda, and an x86-64 Linux.
windows-test: | $(BIN)/python
	tests/windows.sh tests/test_tutorial.py tests/files tests/census tests/results

# Google's and Azure's stores, and the slower tests of S3, against emulators on loopback. Needs Node.js.
cloud-test: .venv/emulators
	PATH="$$PWD/.venv/npm/node_modules/.bin:$$PATH" $(BIN)/pytest -m emulator

# Faults injected at random into runs on real processes. `make test` has the first two trials.
fault-test: .venv/tools
	FAULT_TRIALS=200 $(BIN)/pytest tests/runs/test_faults.py tests/runs/test_publication_faults.py

# The tests that take the kernels through most shapes of plan, with every index checked.
bounds-test: .venv/tools
	NUMBA_BOUNDSCHECK=1 $(BIN)/purna compile
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest --numprocesses 2 -k 'not reference_itself' tests/kernels \
		tests/valuation tests/analyses/project/test_cases.py tests/analyses/sweep/test_sweep.py

benchmark: .venv/tools
	$(BIN)/python -m compileall -q engine kernels
	$(BIN)/python -m benchmarks

reference: .venv/product
	$(BIN)/python -m purna.basis.reference docs
	$(BIN)/python -m purna.screening.reference docs/doubts.md

# Bring the reports' catalogue into line with the messages that the source marks.
messages: .venv/product
	$(BIN)/pybabel extract --keywords tr --keywords tr_count:1,2 --no-location --sort-output \
		--project purna --output-file .venv/messages.pot engine
	$(BIN)/pybabel update --input-file .venv/messages.pot --locale id --width 100 \
		--output-file engine/purna/reporting/locales/id.po \
		--no-fuzzy-matching --ignore-obsolete --ignore-pot-creation-date

# Write the commands' present output into docs/tutorial.md.
tutorial: .venv/tools
	WRITE_TUTORIAL=1 $(BIN)/pytest tests/test_tutorial.py

clean:
	rm -rf $(DEMO) .venv .venv-windows
