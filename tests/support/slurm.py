"""A real one-node Slurm on loopback, with everything that it needs in a scratch folder."""

import getpass
import os
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "scancel", "sinfo", "squeue")

CONF = """\
ClusterName=local
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket={folder}/munge.sock
SlurmUser={user}
SlurmdUser={user}
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES State=UP
"""


def is_available():
    """slurmd must be root to start a job."""
    return all(map(shutil.which, PROGRAMS)) and os.geteuid() == 0


@contextmanager
def cluster(folder):
    """Yield the path of the cluster's slurm.conf."""
    conf, key = folder / "slurm.conf", folder / "munge.key"
    host = socket.gethostname().partition(".")[0]
    conf.write_text(CONF.format(host=host, ports=_ports(), folder=folder, user=getpass.getuser()))
    key.write_bytes(os.urandom(128))
    key.chmod(0o600)
    for name in ("state", "spool"):
        (folder / name).mkdir()
    environment = os.environ | {"SLURM_CONF": str(conf)}

    def start(*command):
        log = stack.enter_context((folder / f"{command[0]}.log").open("w"))
        daemon = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        stack.callback(daemon.wait)
        stack.callback(daemon.terminate)

    def ask(*command):
        return subprocess.run(command, env=environment, capture_output=True, text=True).stdout

    with ExitStack() as stack:
        own = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        start("munged", "-F", "-f", f"--socket={folder}/munge.sock", *own)
        _wait((folder / "munge.sock").exists, folder)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        _wait(lambda: ask("sinfo", "-ho%t") == "idle\n", folder)
        # A job that outlives the daemons would wait for them for ever.
        stack.callback(_wait, lambda: not ask("squeue", "-h"), folder)
        stack.callback(ask, "scancel", "--partition=main")
        yield conf


def _ports():
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        return a.getsockname()[1], b.getsockname()[1]


def _wait(condition, folder):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, f"Slurm is stuck. See the logs in {folder}."
        time.sleep(0.2)
