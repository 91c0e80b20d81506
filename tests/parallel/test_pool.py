"""A standing Dask pool: who can use it, and what its dashboard shows."""

import json
import re
import shutil
import signal
import stat
from contextlib import closing
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import cloudpickle
import psutil
import pytest
from distributed import Client, Security

import hpcdsge as hd
from hpcdsge.parallel.dask import access
from tests.support.commands import Shell, wait_for
from tests.support.jobs import JOB, assert_same_numbers, numbers_in

pytestmark = pytest.mark.xdist_group("pool")


class Pool:
    def __init__(self, shell):
        self.shell, self.file = shell, shell.folder / "pool.json"
        self.process = shell.start(
            "cluster", "--workers", 2, "--scheduler-file", self.file, "--dashboard-address", 0
        )
        self.process.until(lambda: "The pool is at" in self.process.output)

    def client(self):
        pool = access.read(self.file)
        return Client(pool.address, security=pool.security, set_as_default=False)

    def page(self, name):
        address = re.search(r"http://127\.0\.0\.1:\d+", self.process.output)[0]
        with build_opener(ProxyHandler({})).open(f"{address}/{name}") as response:
            return response.read().decode()


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    with closing(Shell(tmp_path_factory.mktemp("pool"))) as shell:
        pool = Pool(shell)
        yield pool
        pool.process.popen.send_signal(signal.SIGTERM)
        assert "Traceback" not in pool.process.finish()
        assert not list(shell.folder.glob("pool.*"))


def test_jobs_share_it_and_the_dashboard_tells_their_story(pool, shell, hpcdsge, undisturbed):
    Path("other.toml").write_text('model = "growth"\n[methods.perturbation]\nsweep.order = [1, 2]')
    pool.shell.hold(0.7)
    try:
        held = shell.start("run", "spread.toml", "--scheduler-file", pool.file)
        held.until(lambda: "<td>growth/base,rho=0.7/" in pool.page("solvers"))
        wait_for(
            lambda: re.search(r'relaxing</td>\s*<td class="number">6<.*\s*.*\de-0', pool.page("solvers"))
        )
        assert re.search(r"<td>split</td>.*\s*.*>[0-2] of 3<", pool.page("solvers"))
        with pool.client() as client:
            running = [key[:3] for keys in client.processing().values() for key in keys]
        assert ("split", "growth", "base,rho=0.7") in running
        other = shell.start("run", "other.toml", "--scheduler-file", pool.file)
        other.until(lambda: "<h2>other " in pool.page("solvers"))
    finally:
        pool.shell.hold()
    assert re.search(r"ssh -N -L (\d+):127\.0\.0\.1:\1 ", held.finish())
    assert "2 tasks" in other.finish()
    assert_same_numbers("results/spread.h5", undisturbed["spread"])
    assert "solvers" in pool.page("status")


def test_a_job_runs_on_the_users_own_client(pool, hpcdsge, undisturbed):
    with pool.client() as client:
        store = hd.run_job("slabs.toml", client=client)
        assert client.status == "running"
    assert_same_numbers(store.path, undisturbed["slabs"])
    assert store.entry("split", "base,rho=0.5").diagnostics["workers"] == 2


def test_a_large_solution_is_analysed_on_the_workers_without_being_sent(pool, hpcdsge, monkeypatch):
    large = JOB.replace("0.5, 0.6, 0.7", "0.5").replace("blocks = 3", "blocks = 3\npoints = 1_100_000")
    Path("large.toml").write_text(large)
    hpcdsge("run", "large.toml", "--out", "expected.h5")

    sizes, submit = [], Client.submit

    def measured(client, *arguments, **options):
        sizes.append(len(cloudpickle.dumps(arguments)))
        return submit(client, *arguments, **options)

    monkeypatch.setattr(Client, "submit", measured)
    with pool.client() as client:
        store = hd.run_job("large.toml", client=client)
        assert "simulate" in client.run_on_scheduler(
            lambda dask_scheduler: list(dask_scheduler.task_prefixes)
        )
    assert max(sizes) < 1_000_000  # the solution has 8.8 MB
    assert_same_numbers(store.path, numbers_in("expected.h5"))


def test_it_listens_on_loopback_and_only_its_owner_reads_its_keys(pool):
    listening = [
        connection.laddr.ip
        for process in pool.process.family()
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    ]
    assert len(listening) >= 6  # the scheduler, the dashboard, and each worker with its nanny
    assert set(listening) == {"127.0.0.1"}
    assert [stat.S_IMODE(path.stat().st_mode) for path in pool.file.parent.glob("pool.*")] == [0o600] * 2


def test_a_client_without_the_keys_cannot_connect(pool, hpcdsge):
    address = json.loads(pool.file.read_text())["address"]
    with pytest.raises(OSError, match=r"Timed out|closed"):
        Client(address.replace("tls:", "tcp:"), timeout=1, set_as_default=False)
    # This one trusts the scheduler, so it is the scheduler that refuses it.
    other = Security.temporary()
    trusting = Security(
        require_encryption=True,
        tls_ca_file=access.read(pool.file).security.tls_ca_file,
        tls_client_cert=other.tls_client_cert,
        tls_client_key=other.tls_client_key,
    )
    with pytest.raises(OSError, match=r"Timed out|SSL|closed"):
        Client(address, security=trusting, timeout=1, set_as_default=False)
    shutil.copy(pool.file, "copy.json")
    assert "keys cannot be read" in hpcdsge("run", "job.toml", "--scheduler-file", "copy.json", status=2)


def test_a_second_pool_does_not_take_its_file(pool, hpcdsge):
    assert "still running" in hpcdsge("cluster", "--scheduler-file", pool.file, status=2)
