"""`python -m benchmarks OUT PEERS_PYTHON [ROW...]` prints each row's figures, and keeps them in OUT."""

import inspect
import sys

from benchmarks import (
    chest_rows,
    command_rows,
    field_rows,
    log_rows,
    pumping_rows,
    result_rows,
    scale_rows,
    solver_rows,
    stream_rows,
    study_rows,
)
from benchmarks.launch import OUT

ROWS = {
    name: row
    for module in (
        stream_rows,
        solver_rows,
        field_rows,
        log_rows,
        pumping_rows,
        result_rows,
        chest_rows,
        study_rows,
        scale_rows,
        command_rows,
    )
    for name, row in vars(module).items()
    if inspect.isgeneratorfunction(row) and not name.startswith("_")
}

if unknown := set(sys.argv[3:]) - set(ROWS):
    sys.exit(f"no such row: {', '.join(unknown)}; there are {', '.join(ROWS)}")
OUT.mkdir(parents=True, exist_ok=True)
for name in sys.argv[3:] or ROWS:
    with (OUT / f"{name}.txt").open("w") as kept:
        for line in ROWS[name]():
            print(f"{name:10} {line}", flush=True)
            print(line, file=kept, flush=True)
