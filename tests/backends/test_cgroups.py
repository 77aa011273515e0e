"""Limits are found wherever a scheduler or a container puts them."""

import pytest

from rtgo_jax.backends import cgroups


@pytest.fixture
def limits(tmp_path, monkeypatch):
    def of(groups, mounts, files):
        top = str(tmp_path / "a mount").replace(" ", r"\040")
        lines = [f"30 1 0:26 {root} {top}/{at} rw shared:4 - {kind}" for root, at, kind in mounts]
        (tmp_path / "mountinfo").write_text("\n".join(["20 1 8:1 / / rw - ext4 /dev/sda1 rw", *lines]))
        (tmp_path / "cgroup").write_text(groups)
        for name, text in files.items():
            (tmp_path / "a mount" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "a mount" / name).write_text(text + "\n")
        monkeypatch.setattr(cgroups, "_SELF", tmp_path)
        return [
            min(read.__wrapped__(), default=None) for read in (cgroups.core_quotas, cgroups.memory_limits)
        ]

    return of


def test_a_slurm_job_in_version_2_has_its_limits_above_its_task(limits):
    files = {
        "slurm/memory.max": "9000",
        "slurm/job_7/memory.max": "4000",
        "slurm/job_7/cpu.max": "250000 100000",
        "slurm/job_7/task_0/memory.max": "max",
        "slurm/job_7/task_0/cpu.max": "max 100000",
        "slurm/job_8/memory.max": "1",
    }
    assert limits("0::/slurm/job_7/task_0\n", [("/", "", "cgroup2 cgroup2 rw")], files) == [2.5, 4000]


def test_a_slurm_job_in_version_1_has_a_tree_for_each_controller(limits):
    groups = "5:memory:/slurm/job_7/step_0\n3:cpu,cpuacct:/job_7\n2:cpuset:/other\n"
    mounts = [("/", "memory", "cgroup cgroup rw,memory"), ("/", "cpu", "cgroup cgroup rw,cpu,cpuacct")]
    files = {
        "memory/memory.limit_in_bytes": "9223372036854771712",
        "memory/slurm/job_7/memory.limit_in_bytes": "5000",
        "cpu/cpu.cfs_quota_us": "-1",
        "cpu/cpu.cfs_period_us": "100000",
        "cpu/job_7/cpu.cfs_quota_us": "200000",
        "cpu/job_7/cpu.cfs_period_us": "100000",
    }
    assert limits(groups, mounts, files) == [2, 5000]


def test_a_container_sees_its_own_group_at_the_mount(limits):
    files = {"memory.max": "700", "cpu.max": "50000 100000"}
    assert limits("0::/docker/abc\n", [("/docker/abc", "", "cgroup2 cgroup2 rw")], files) == [0.5, 700]


def test_no_groups_set_no_limits(limits):
    assert limits("", [], {}) == [None, None]
