# DIRGNM_INDICES=64 gives every target a Firedrake with 64-bit indices, in an environment of its own.
VENV := .venv$(filter-out 32,$(DIRGNM_INDICES))
BIN := $(VENV)/bin
NP ?= 2
SIZE ?= default
OUT ?= runs

export OMP_NUM_THREADS ?= 1
# Open MPI refuses root, as in a container, and more ranks than cores unless told: version 4, and then 5.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
export OMPI_MCA_rmaps_base_oversubscribe := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe
MPIRUN ?= mpirun -n $(NP)

.PHONY: install run test test-long lint bench bench-sampling docs pictures clean

install: $(BIN)/dirgnm

$(BIN)/dirgnm: pyproject.toml $(wildcard stack/*)
	stack/install.sh $(VENV) --editable '.[dev]'
	touch $@

run: install
	$(MPIRUN) $(BIN)/dirgnm run eit-moving --out $(OUT)/first --overwrite

test: install
	$(BIN)/python -m pytest -n 2 --dist worksteal

test-long: install
	$(BIN)/python -m pytest -n 2 --dist worksteal -m long

# mypy and import-linter know a package by its folders, so they get a tree of links in the installed layout.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typecheck && mkdir -p build/typecheck/dirgnm
	ln -sr app/* adjoint forward_models numerics jobs build/typecheck/dirgnm
	PYTHONPATH=build/typecheck $(BIN)/lint-imports --no-cache
	$(BIN)/mypy -p dirgnm
	$(BIN)/mypy benchmarks docs/*.py

# ROWS names some of the benchmarks. The peers are never dependencies, so they get their own environment.
bench: install build/peers/.installed
	$(BIN)/python -m benchmarks $(OUT)/bench build/peers/bin/python $(ROWS)

bench-sampling: install
	$(BIN)/python -m benchmarks.sampling

build/peers/.installed: benchmarks/peers/requirements.txt | install
	$(BIN)/python -m venv build/peers
	build/peers/bin/pip install --quiet --requirement $<
	build/peers/bin/pip install --quiet --no-deps --upgrade --target build/hippylib hippylib==3.2.0
	stack/packages.sh tetgen
	touch $@

docs: install
	$(BIN)/python docs/make_reference.py >docs/case-reference.md

pictures: install
	$(BIN)/python docs/make_survey_pictures.py
	$(BIN)/python docs/make_tomograph_pictures.py

include studies.mk

clean:
	rm -rf build dist $(VENV) *.egg-info
