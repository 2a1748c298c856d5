"""Submissions to a service whose workers are never started, so that nothing is ever called."""

import copy
import json
import math
from pathlib import Path

import pytest

from fdp_services.errors import InvalidRequestError
from fdp_services.service import Service
from fdp_services.settings import ServiceSettings
from fdp_services.store.audits import Caller
from fdp_services.store.tables import LANES
from fdp_services.submissions import Submission
from fdp_worker.pool import Pool
from tests.jobs import PAIRS, inline


def idle_service(folder, **fields):
    chosen = ServiceSettings(data_dir=folder, **fields)
    return Service(chosen, lambda jobs: Pool(chosen, jobs))


@pytest.mark.parametrize("field", ["source", "webhook"])
@pytest.mark.parametrize(
    ("host", "keyless", "fields", "refused"),
    [
        ("127.0.0.1", True, {}, False),
        ("127.0.0.1", False, {}, True),
        ("127.0.0.1", True, {"host": "0.0.0.0", "allow_anonymous": True}, True),
        ("10.1.2.3", True, {}, True),
        ("10.1.2.3", False, {"allowed_hosts": "10.1.0.0/16, stats.internal"}, False),
        ("169.254.169.254", True, {"allowed_hosts": "10.1.0.0/16"}, True),
    ],
)
def test_addresses_are_classified_at_submission(tmp_path, field, host, keyless, fields, refused):
    service = idle_service(tmp_path, **fields)
    target = {"url": f"http://{host}/"} | ({"type": "mechanism", "pairs": PAIRS} if field == "source" else {})
    arguments = Caller("p", keyless), Submission(tmp_path, inline(5) | {field: target})
    if refused:
        with pytest.raises(InvalidRequestError, match=rf"{field}\.url: .*FDP_ALLOWED_HOSTS"):
            service.submit(*arguments)
    else:
        service.submit(*arguments)
        assert service.jobs.take_lease(*LANES).allow_loopback == keyless


MECHANISM = {"type": "mechanism", "url": "http://127.0.0.1:1/", "samples": 10, "headers": {"A": "b"}}
WEBHOOK = {"url": MECHANISM["url"], "secret": "whsec_" + "A" * 32}
RELATION = {"relation": "replace_record", "base": [0, 0], "records": [0, 1]}
REQUESTS = [
    inline(2, name="n", labels={"a": "b"}, options={"delta": 0.1}, gamma=0.1),
    {"source": MECHANISM | {"pairs": PAIRS, "params": {"a": 1}}, "webhook": WEBHOOK},
    {"source": MECHANISM | {"neighbours": RELATION, "protocol": "single", "output_pointer": "/a"}},
]
AWKWARD = ["\0", "\ud800", "/\ud800", math.nan, -math.inf, 10**400, None, True, [], {}]
AWKWARD += [[math.nan, "\udfff"], {"\ud800": math.inf}, {"\0": "\0"}]


def places(value):
    keys = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    for key in keys:
        yield value, key
        yield from places(value[key])


def test_an_awkward_value_anywhere_is_refused_or_stored_readably(tmp_path, database):
    service = idle_service(tmp_path, database_url=database.url.render_as_string(hide_password=False))
    outcomes, texts = set(), []
    for request in copy.deepcopy(REQUESTS):
        for parent, key in list(places(request)):
            original = parent[key]
            for parent[key] in AWKWARD:
                try:
                    reply = service.submit(Caller("p", True), Submission(tmp_path, json.dumps(request)))
                except InvalidRequestError as refusal:
                    outcomes.add("refused")
                    texts.append(refusal.detail)
                else:
                    outcomes.add("stored")
                    texts.append(reply.model_dump_json())
            parent[key] = original
    service.database.engine.dispose()
    assert outcomes == {"refused", "stored"}
    assert b"\0" not in "".join(texts).encode()


def test_every_setting_is_documented():
    manual = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()
    assert [name for name in ServiceSettings.model_fields if f"`FDP_{name.upper()}`" not in manual] == []
