# Each study takes NP= ranks, SIZE=default|paper|tiny and OUT=, and skips what it has finished. docs/studies.md has more.
# Those of a CASE= of your own, and a STUDY= file, also take SEEDS= and further ARGS= of `dirgnm study`.
STUDIES := $(addprefix study-,potential darcy eit mesh rate auto tracking ktc sharp coverage methods schedule scaling)
RUN_STUDY = $(MPIRUN) $(BIN)/dirgnm study --size "$(SIZE)" $(if $(CASE),--case "$(CASE)") $(if $(SEEDS),--seeds "$(SEEDS)") $(ARGS)

.PHONY: $(STUDIES) study study-change paper test-slurm

$(STUDIES): study-%: install
	$(if $(STUDY),$(error STUDY= goes with `make study`))
	$(RUN_STUDY) $* --out "$(OUT)/$@"

# pyGIMLi takes the cases that the first pass has written, and keeps its figures beside them for the second.
study-change: install build/peers/.installed
	$(RUN_STUDY) change --out "$(OUT)/$@"
	build/peers/bin/python benchmarks/peers/pygimli_changes.py "$(OUT)/$@/cases"
	$(RUN_STUDY) change --out "$(OUT)/$@"

study: install
	$(if $(STUDY),,$(error name the study's file: make study STUDY=file.toml))
	$(RUN_STUDY) "$(STUDY)" --out "$(OUT)/study-$$(basename "$(STUDY)" .toml)"

paper: study-potential study-darcy study-eit

test-slurm: install
	stack/packages.sh munge slurm-client slurmctld slurmd iproute2
	DIRGNM_TEST_SLURM=1 tests/slurm/on-loopback.sh $(BIN)/python -m pytest tests/slurm
