import pytest

from kinegen import KinegenError
from kinegen.runtime.build.machine import available_memory, require_memory, size

GB = 10**9


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 64 * GB),
        (
            {
                "proc/self/cgroup": "0::/job/step\n",
                "sys/fs/cgroup/job/step/memory.max": "max\n",
                "sys/fs/cgroup/job/step/memory.current": f"{GB}\n",
                "sys/fs/cgroup/job/memory.max": f"{4 * GB}\n",
                "sys/fs/cgroup/job/memory.current": f"{3 * GB}\n",
                "sys/fs/cgroup/job/memory.stat": f"anon {GB}\ninactive_file {GB}\nactive_file 5\n",
            },
            2 * GB + 5,
        ),
        (
            {
                "proc/self/cgroup": "5:cpu:/\n4:memory:/seen/from/the/host\n",
                "sys/fs/cgroup/memory/memory.limit_in_bytes": f"{2 * GB}\n",
                "sys/fs/cgroup/memory/memory.usage_in_bytes": f"{GB}\n",
            },
            GB,
        ),
    ],
)
def test_the_tightest_limit_counts(tmp_path, files, expected):
    for name, text in {"proc/meminfo": "MemTotal: 99999999 kB\nMemAvailable:   62500000 kB\n", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_memory(tmp_path) == expected


def test_a_refusal_gives_the_estimate_and_the_fix():
    require_memory(50e6, "A small grid", "")
    with pytest.raises(KinegenError, match=r"A vast grid would take 2.5 PB of memory, and .* available. Shrink it."):
        require_memory(2.5e15, "A vast grid", "Shrink it.")


def test_sizes_read_well():
    assert [size(n) for n in (12, 999_999, 1.25e9, 10**400)] == ["12 bytes", "1 MB", "1.25 GB", "inf PB"]
