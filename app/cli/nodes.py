"""What a job may count on at each node: by the user's word, by SLURM's, or as on this machine."""

import os
import re
import shutil
import subprocess
from typing import NamedTuple

from dirgnm.environment import memory_of_the_job
from dirgnm.errors import InputError

PATIENCE = 20  # seconds for SLURM's answer


class Node(NamedTuple):
    """Its bytes, its cores if they are known, and where those numbers come from."""

    memory: float
    cores: int | None
    source: str


def find_node(partition: str | None) -> Node:
    """Return the node of the present allocation; or else the largest of SLURM's `partition`, or of its default one."""
    if partition or ("SLURM_JOB_ID" not in os.environ and shutil.which("sinfo")):
        return _largest_of(partition)
    memory, source = memory_of_the_job()
    cores = os.environ.get("SLURM_CPUS_ON_NODE", "")
    return Node(memory, int(cores) if cores.isdigit() else None, source.replace("its ", "this shell's "))


def _largest_of(partition: str | None) -> Node:
    advice = "Name another --partition, or state --node-memory or --rank-memory."
    try:
        command = ["sinfo", "--noheader", "--exact", "--format=%P %m %c"]
        listed = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=True).stdout
    except (OSError, subprocess.SubprocessError):
        raise InputError(f"SLURM's sinfo does not say what its nodes have. {advice}") from None
    nodes = [
        Node(int(megabytes) * 2**20, int(cores), f"the partition {name}")
        for name, is_default, megabytes, cores in re.findall(r"^(\S+?)(\*?) (\d+)\+? (\d+)", listed, re.MULTILINE)
        if (name == partition if partition else is_default) and int(megabytes) > 1  # 1 is SLURM's word for unknown
    ]
    if not nodes:
        raise InputError(f"SLURM states no memory for the partition {partition or 'that is its default'}. {advice}")
    return max(nodes)
