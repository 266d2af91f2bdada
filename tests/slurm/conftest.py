"""A real one-node SLURM on loopback, for `make test-slurm`."""

import getpass
import ipaddress
import os
import re
import secrets
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

collect_ignore_glob = [] if os.environ.get("DIRGNM_TEST_SLURM") else ["test_*.py"]

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MinJobAge=3600
NodeName={host} NodeAddr={address} CPUs=2 RealMemory=4000
PartitionName=test Nodes={host} Default=YES
"""


def wait_until(condition, what, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"no {what} in {seconds} s"
        time.sleep(0.3)


def free_ports(address):
    with socket.create_server((address, 0)) as first, socket.create_server((address, 0)) as second:
        return first.getsockname()[1], second.getsockname()[1]


def stop(daemon):
    daemon.terminate()
    try:
        daemon.wait(15)
    except subprocess.TimeoutExpired:
        daemon.kill()
        daemon.wait()


@pytest.fixture(scope="session")
def slurm_configuration():
    host, user = socket.gethostname().partition(".")[0], getpass.getuser()
    address = socket.gethostbyname(socket.gethostname())
    if not ipaddress.ip_address(address).is_loopback:
        pytest.fail(f"SLURM would listen on {address}: map {host} to 127.0.0.1 in /etc/hosts, or run as root")
    with ExitStack() as cleanup:
        # Not under pytest's folders, whose names are too long for sockets.
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        file, key = folder / "slurm.conf", folder / "munge.key"
        file.write_text(
            CONFIGURATION.format(host=host, address=address, ports=free_ports(address), user=user, folder=folder)
        )
        (folder / "spool").mkdir()
        key.touch(mode=0o600)
        key.write_bytes(secrets.token_bytes(128))
        environment = {"PATH": f"{os.environ['PATH']}:/usr/sbin", "SLURM_CONF": str(file)}

        def start(name, *options):
            program = shutil.which(name, path=environment["PATH"])
            assert program, f"{name} is not installed"
            cleanup.callback(stop, subprocess.Popen([program, *options], env=environment, cwd=folder))

        def ask(*words):
            return subprocess.run(words, env=environment, capture_output=True, text=True, timeout=60).stdout.strip()

        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_until((folder / "munge.socket").exists, "munge socket", 20)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_until(lambda: ask("sinfo", "--noheader", "--format=%T") == "idle", "idle node", 60)
        yield file


class Cluster:
    """Submits from the scratch folder of `shell`."""

    wait_until = staticmethod(wait_until)

    def __init__(self, shell):
        self.shell = shell
        self.scripts = Path(__file__).parents[2] / "jobs" / "slurm"

    def submit(self, script, *arguments, options=()):
        options = options if any(each.startswith("--ntasks") for each in options) else ["--ntasks=2", *options]
        return self.shell.run("sbatch", "--parsable", *options, self.scripts / script, *arguments).stdout.strip()

    def field(self, job, name):
        return re.search(rf"\b{name}=(\S+)", self.shell.run("scontrol", "show", "job", job).stdout)[1]

    def log(self, job):
        return "".join(path.read_text() for path in self.shell.folder.glob(f"slurm-{job}[._]*out"))

    def is_empty(self):
        return not self.shell.run("squeue", "--noheader").stdout

    def finish(self, job, status=0):
        wait_until(self.is_empty, "end of the jobs")
        assert self.field(job, "ExitCode") == f"{status}:0", self.log(job)


@pytest.fixture
def cluster(slurm_configuration, shell):
    left_to_the_scripts = ("SLURM_", "OMPI_MCA_odls_")
    shell.environment = {
        key: value for key, value in shell.environment.items() if not key.startswith(left_to_the_scripts)
    }
    (shell.folder / "node").mkdir()
    shell.environment |= {"SLURM_CONF": str(slurm_configuration), "SLURM_TMPDIR": str(shell.folder / "node")}
    made = Cluster(shell)
    yield made
    shell.run("scancel", "--user", getpass.getuser())
    wait_until(made.is_empty, "end of the cancelled jobs", 90)
