"""How much more memory this process may take."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# A container's limit and its statistics, in versions 2 and 1 of Linux's control groups.
_CONTROL_GROUPS = (
    (Path("/sys/fs/cgroup"), "memory.max", "anon"),
    (Path("/sys/fs/cgroup/memory"), "memory.limit_in_bytes", "total_rss"),
)


def free_memory() -> int:
    """In bytes: the least of what the machine, a container and `ulimit` leave."""
    return max(min(_allowances()), 0)


def _allowances() -> Iterator[int]:
    import psutil

    yield psutil.virtual_memory().available
    for folder, limit, used in _CONTROL_GROUPS:
        with suppress(OSError, ValueError, KeyError):  # there is no such group, or no limit
            statistics = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
            yield int((folder / limit).read_text()) - int(statistics[used])
    if sys.platform == "linux":
        process = psutil.Process()
        taken = process.memory_info()
        for kind, size in ((psutil.RLIMIT_AS, taken.vms), (psutil.RLIMIT_DATA, taken.data)):
            if (allowed := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield allowed - size
