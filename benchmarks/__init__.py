"""Speed and memory, measured against baselines in the same run. `make bench` runs it."""
