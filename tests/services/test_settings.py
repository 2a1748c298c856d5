import builtins
import io
import os

from fdp_services.settings import ServiceSettings


def test_the_default_number_of_workers_heeds_a_containers_cpu_limit(monkeypatch):
    limit, real_open, exists = "/sys/fs/cgroup/cpu.max", open, os.path.exists
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(os.path, "exists", lambda path: path == limit or exists(path))
    for quota, workers in (("150000 100000", 3), ("max 100000", 9)):

        def fake_open(path, *arguments, quota=quota, **keywords):
            return io.StringIO(quota) if path == limit else real_open(path, *arguments, **keywords)

        monkeypatch.setattr(builtins, "open", fake_open)
        assert ServiceSettings().workers == workers
