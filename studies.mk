# Each study takes NP= ranks, SIZE=default|paper|tiny and OUT=, and skips what it has finished.
STUDIES := $(addprefix study-,potential darcy eit mesh rate auto tracking ktc sharp coverage)

.PHONY: $(STUDIES) paper test-slurm

$(STUDIES): study-%: install
	$(MPIRUN) $(BIN)/dirgnm study $* --size "$(SIZE)" --out "$(OUT)/$@"

paper: study-potential study-darcy study-eit

test-slurm: install
	stack/packages.sh munge slurm-client slurmctld slurmd iproute2
	DIRGNM_TEST_SLURM=1 tests/slurm/on-loopback.sh $(BIN)/python -m pytest tests/slurm
