"""Dask between two network namespaces that share one cable and nothing else, as two nodes do.

They have different names for the cable, and the second one's clock is ten minutes behind.
"""

import os
import subprocess
import time

import pytest

import hpcdsge as hd
from hpcdsge.parallel.allocation import address_of
from tests.support.commands import ROOT, wait_for
from tests.support.jobs import assert_same_numbers

pytestmark = pytest.mark.needs("unshare", "nsenter", "ip", "cc")

AS_ROOT = ["--map-root-user"] if os.geteuid() else []


def node(shell, under):
    """Make a network namespace, and give its holder's number and the words that run a command in it."""
    holder = shell.spawn(*under, "--net", "sh", "-c", "ip link set lo up && echo up && exec sleep infinity")
    holder.until(lambda: "up" in holder.output.split())
    user = ["--user", "--preserve-credentials"] if AS_ROOT else []
    return holder.popen.pid, ["nsenter", f"--target={holder.popen.pid}", "--net", *user]


@pytest.fixture
def nodes(shell):
    if subprocess.run(["unshare", *AS_ROOT, "--net", "true"]).returncode:
        pytest.skip("this system lets no user make a network namespace")
    _, first = node(shell, ["unshare", *AS_ROOT])
    holder, second = node(shell, [*first, "unshare"])
    shell.spawn(*first, *f"ip link add ib0 type veth peer name ib1 netns {holder}".split()).finish()
    for number, inside in enumerate((first, second)):
        script = f"ip address add 10.77.0.{number + 1}/24 dev ib{number} && ip link set ib{number} up"
        shell.spawn(*inside, "sh", "-c", script).finish()
    clock = shell.folder / "clock.so"
    shell.spawn("cc", "-shared", "-fPIC", "-o", clock, ROOT / "tests/support/slow_clock.c").finish()
    second += ["env", f"LD_PRELOAD={clock}"]
    assert int(shell.spawn(*second, "date", "+%s").finish()) < time.time() - 500
    return first, second


def test_slabs_on_two_nodes(shell, nodes, undisturbed):
    pool, network = ("--scheduler-file", "pool.json"), ("--interface", "ib1,ib0")
    cluster = shell.start("cluster", "--workers", 0, *pool, *network, under=nodes[0])
    # The second worker finds the interface by itself.
    workers = [
        shell.start("worker", *pool, *network, under=nodes[0]),
        shell.start("worker", *pool, under=nodes[1]),
    ]
    for number, worker in enumerate(workers, 1):
        worker.until(lambda: f"Worker tls://10.77.0.{number}:" in worker.output)  # noqa: B023
    assert "Dashboard: http://127.0.0.1:" in shell.run("run", "slabs.toml", *pool, under=nodes[1])
    assert_same_numbers(shell.folder / "results/slabs.h5", undisturbed["slabs"])
    diagnostics = hd.open_store(shell.folder / "results/slabs.h5").entry("split", "base,rho=0.5").diagnostics
    assert diagnostics["workers"] == 2
    assert diagnostics["bytes_exchanged"] > 0
    cluster.popen.terminate()
    assert "Traceback" not in "".join(process.finish() for process in (cluster, *workers))


def test_a_network_is_named_by_any_of_its_interfaces_or_by_its_subnet():
    assert address_of("none0, lo") == address_of("none0,127.0.0.0/8") == "127.0.0.1"
    with pytest.raises(hd.InputError, match=r"this node has lo \(127\.0\.0\.1\).*give a subnet"):
        address_of("none0")
    with pytest.raises(hd.InputError, match="no subnet"):
        address_of("10.1/99")


def test_a_worker_says_that_loopback_cannot_serve(shell, nodes):
    shell.start("cluster", "--workers", 0, "--scheduler-file", "pool.json", under=nodes[0])
    wait_for((shell.folder / "pool.json").exists)
    output = shell.run("worker", "--scheduler-file", "pool.json", "--timeout", 1, under=nodes[1], status=1)
    assert "cannot reach the scheduler at tls://127.0.0.1:" in output
    assert "--interface" in output
