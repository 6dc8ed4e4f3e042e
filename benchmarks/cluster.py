"""Run a nested search across hosts, and check that it equals the search on one job.

A Dask scheduler and two workers each get a network namespace, joined by a bridge. One
search runs undisturbed, and in another a worker is killed half way. Then a worker that
cannot see the files joins, and one with another version. It needs Linux, root,
iproute2, the extra ``dask``, and KAUH in SKLEARN_CRACKLES_DATA.
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import joblib
from dask.distributed import Client
from pandas.testing import assert_frame_equal

from sklearn_crackles._core._store import SIZE_VARIABLE
from sklearn_crackles.datasets import load_kauh

from ._tables import print_table
from .searches import nested

HOSTS = {"scheduler": "10.213.0.2", "worker1": "10.213.0.3", "worker2": "10.213.0.4"}
SCHEDULER = f"tcp://{HOSTS['scheduler']}:8786"
BRIDGE = "crackles0"


def ip(arguments: str) -> None:
    """Run one command of iproute2."""
    subprocess.run(["ip", *arguments.split()], check=True)


@contextmanager
def network() -> Iterator[None]:
    """Make the namespaces, and a bridge on which this process has an address too."""
    with ExitStack() as undo:
        ip(f"link add {BRIDGE} type bridge")
        undo.callback(ip, f"link delete {BRIDGE}")
        ip(f"address add 10.213.0.1/24 dev {BRIDGE}")
        ip(f"link set {BRIDGE} up")
        for host, address in HOSTS.items():
            space = f"crackles-{host}"
            ip(f"netns add {space}")
            undo.callback(ip, f"netns delete {space}")
            ip(f"link add v{host} type veth peer name eth0 netns {space}")
            undo.callback(ip, f"link delete v{host}")
            ip(f"link set v{host} master {BRIDGE} up")
            ip(f"-n {space} address add {address}/24 dev eth0")
            ip(f"-n {space} link set eth0 up")
            ip(f"-n {space} link set lo up")
        yield


@contextmanager
def running(host: str, prelude: str = "true") -> Iterator[subprocess.Popen]:
    """Start Dask on a host, after a shell command that changes what that host sees."""
    role = f"worker {SCHEDULER} --nthreads 1 --no-nanny"
    role = "scheduler" if host == "scheduler" else role
    dask = f"{sys.executable} -m dask {role} --host {HOSTS[host]} --no-dashboard"
    shell = ["sh", "-c", f"{prelude} && exec {dask}"]
    process = subprocess.Popen(
        ["ip", "netns", "exec", f"crackles-{host}", *shell], stderr=subprocess.DEVNULL
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def wait_for(client: Client, n_workers: int) -> None:
    """Wait until just so many workers are connected."""
    client.wait_for_workers(n_workers, timeout=120)
    while len(client.nthreads()) > n_workers:
        time.sleep(0.1)


def rows(files: list[str], spare: list[str]) -> Iterator[list[str]]:
    """Run each search, and say how it ended."""

    def timed(n_jobs: int) -> tuple[object, float]:
        start = time.perf_counter()
        return nested(files, n_jobs).held_out, time.perf_counter() - start

    nested(spare)
    expected, seconds = timed(1)
    yield ["One job", f"{seconds:.1f}", ""]
    with (
        network(),
        running("scheduler"),
        running("worker1"),
        Client(SCHEDULER, timeout=120) as client,
        joblib.parallel_config(backend="dask"),
    ):
        with running("worker2") as second:
            wait_for(client, 2)
            nested(spare, -1)
            found, seconds = timed(-1)
            assert_frame_equal(found, expected, check_exact=True)
            yield ["Two workers", f"{seconds:.1f}", "equal"]

            threading.Timer(seconds / 2, second.kill).start()
            found, seconds = timed(-1)
            assert second.poll() is not None, "The search ended before the kill."
            assert_frame_equal(found, expected, check_exact=True)
            yield ["One is killed half way", f"{seconds:.1f}", "equal"]

        with tempfile.TemporaryDirectory() as other:
            Path(other, "sklearn_crackles.py").write_text('__version__ = "0.0.1"')
            # "ip netns exec" gives each host mounts of its own.
            for name, prelude in [
                ("One lacks the files", f"mount -t tmpfs none {Path(files[0]).parent}"),
                ("One has another version", f"cd {other}"),
            ]:
                wait_for(client, 1)
                with running("worker2", prelude):
                    wait_for(client, 2)
                    start = time.perf_counter()
                    try:
                        nested(files, -1)
                    except (FileNotFoundError, RuntimeError) as error:
                        yield [name, f"{time.perf_counter() - start:.1f}", str(error)]
                    else:
                        raise AssertionError(f"{name}, and there was no error.")


if __name__ == "__main__":
    os.environ[SIZE_VARIABLE] = "0"  # A repeated search must be computed again.
    warnings.simplefilter("ignore", UserWarning)
    paths = [str(Path(path).resolve()) for path in load_kauh().data]
    n_files = int(sys.argv[1]) if sys.argv[1:] else 100
    table = list(rows(paths[:n_files], paths[100:]))
    print_table(f"A nested search of {n_files} files", ["Run", "Seconds", "End"], table)
