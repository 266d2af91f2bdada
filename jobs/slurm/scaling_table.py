"""Print the times of runs on several rank counts as CSV. Usage: scaling_table.py strong|weak RUN..."""

import csv
import json
import statistics
import sys
from pathlib import Path


def main(kind: str, *runs: str) -> None:
    """Print a row for each run's folder, with its `kind` of efficiency against the first."""
    writer, first_cost = csv.writer(sys.stdout, lineterminator="\n"), 0.0
    writer.writerow(["ranks", "unknowns", "steps", "median_seconds_per_step", "efficiency", "relative_error"])
    for run in map(Path, runs):
        summary = json.loads((run / "summary.json").read_text(encoding="utf-8"))
        with (run / "history.csv").open(encoding="utf-8") as history:
            # The median leaves out the steps that compile kernels.
            seconds = statistics.median(float(row["seconds"]) for row in csv.DictReader(history))
        cost = seconds * summary["ranks"] / (summary["unknowns"] if kind == "weak" else 1)
        first_cost = first_cost or cost
        sizes = [summary[key] for key in ("ranks", "unknowns", "steps")]
        writer.writerow([*sizes, f"{seconds:.4g}", f"{first_cost / cost:.3f}", summary.get("relative_error")])


if __name__ == "__main__":
    main(*sys.argv[1:])
