import math
import signal
import subprocess
import sys

import httpx
import numpy as np
import pytest

from fdp_cli.mechanism import serving
from fdp_engine import InputError
from fdp_services.running.functions import load_function

MODULE = """
def shifted(dataset, n, by=0):
    return [sum(dataset) + by] * n

number = 3
"""


def call(url, dataset=None, n=2, **params):
    return httpx.post(url, json={"input": dataset, "n": n, "params": params}, trust_env=False, timeout=60)


def test_the_command_serves_a_module_on_loopback(tmp_path):
    (tmp_path / "noise.py").write_text(MODULE)
    command = [sys.executable, "-m", "fdp_cli", "mechanism", "noise:shifted", "--port", "0"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = process.stdout.readline().split()[-1]
            assert url.startswith("http://127.0.0.1:")
            assert call(url, [1, 2], by=4).json() == {"outputs": [7, 7]}
        finally:
            process.send_signal(signal.SIGTERM)


@pytest.mark.parametrize(
    ("outputs", "expected"),
    [
        (np.array([np.nan, -np.inf]), [math.nan, -math.inf]),
        (np.float32([[0.1, 1]]), [[float(np.float32(0.1)), 1.0]]),
        (np.array([2**63 - 1]), [2**63 - 1]),
        (np.array(["a", None], object), ["a", None]),
        (np.longdouble([0.5]), [0.5]),
        ([{np.int64(3): np.bool_(True)}, (np.str_("a"), np.arange(2))], [{"3": True}, ["a", [0, 1]]]),
        (iter([1, 2]), [1, 2]),
    ],
)
def test_outputs_survive_the_trip(outputs, expected):
    with serving(lambda dataset, n: outputs) as url:
        assert repr(call(url).json()["outputs"]) == repr(expected)


def test_faults_are_answered_with_their_cause():
    with serving(lambda dataset, n: 1 / dataset) as url:
        replies = [
            (call(url, 0), 500, "ZeroDivisionError"),
            (call(url, 1), 500, "must return a list of n outputs"),
            (call(url, 1, epsilon=1), 422, "epsilon"),
            (call(url, 1, n=0), 422, "n must be"),
            (httpx.post(url, content=b"[", trust_env=False), 400, "DATASET"),
            (
                httpx.post(url, json={}, headers={"Origin": "http://a.test"}, trust_env=False),
                403,
                "web pages",
            ),
        ]
    for reply, status, cause in replies:
        assert reply.status_code == status
        assert cause in reply.json()["error"]


def test_a_taken_port_is_named():
    with (
        serving(max) as url,
        pytest.raises(InputError, match="another --port"),
        serving(max, port=httpx.URL(url).port),
    ):
        pass


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("noise.py", "MODULE:FUNCTION"),
        ("absent.py:f", "could not import"),
        ("noise.py:f", "no function named 'f'"),
        ("noise.py:number", "cannot be called"),
    ],
)
def test_a_wrong_reference_names_the_cause(tmp_path, monkeypatch, name, message):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "noise.py").write_text(MODULE)
    assert load_function(f"{tmp_path}/noise.py:shifted")([1], 1) == [1]
    with pytest.raises(InputError, match=message):
        load_function(f"{tmp_path}/{name}")
