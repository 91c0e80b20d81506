"""The limits of a container, from folders laid out as Linux's two kinds of control group are."""

import os

import pytest

from hpcdsge import resources

ALL_CORES = len(os.sched_getaffinity(0))


@pytest.fixture
def confine(tmp_path, monkeypatch):
    def write(memberships, files):
        for name, text in {"memberships": memberships, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")

    monkeypatch.setattr(resources, "_MEMBERSHIPS", tmp_path / "memberships")
    monkeypatch.setattr(resources, "_GROUPS", tmp_path)
    resources._core_quota.cache_clear()
    yield write
    resources._core_quota.cache_clear()


def test_the_tightest_group_above_the_process_counts(confine):
    limits = {"job/cpu.max": "50000 100000", "job/memory.max": "1000000", "memory.max": "3000000"}
    confine("0::/job/step", {"job/step/cpu.max": "max 100000", "job/step/memory.max": "max", **limits})
    assert (resources.cores(), resources.memory()) == (1, 1_000_000)


def test_the_older_layout(confine):
    quota = {"cpu,cpuacct/a/cpu.cfs_quota_us": "100000", "cpu,cpuacct/a/cpu.cfs_period_us": "100000"}
    confine("4:memory:/a\n3:cpuset:/b\n1:cpu,cpuacct:/a", {"memory/a/memory.limit_in_bytes": "2000", **quota})
    assert (resources.cores(), resources.memory()) == (1, 2000)


def test_groups_without_limits_take_nothing_away(confine):
    quota = {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000", "cpu.max": "max 100000"}
    confine("1:cpu:/\n0::/", quota)
    assert resources.cores() == ALL_CORES
    assert resources.memory() > 1e8
