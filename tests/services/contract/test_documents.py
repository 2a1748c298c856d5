import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdp_services.contract.documents import dump_json, load_json
from fdp_services.contract.ids import new_id
from fdp_services.errors import MalformedBodyError
from fdp_services.settings import ServiceSettings
from fdp_services.store.sample_format import write_outputs
from fdp_services.store.storage import SIDES, SampleStorage

TEXT = st.text(st.sampled_from('a\\"\0\ud800\udfffé😀'), max_size=4)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=8,
)


@given(VALUES)
@settings(derandomize=True, deadline=None, database=None)
def test_whatever_a_client_can_send_is_dumped_as_strict_utf8_json(value):
    text = dump_json(value)
    assert b"\0" not in text.encode()
    json.dumps(json.loads(text), allow_nan=False, ensure_ascii=False).encode()


@pytest.mark.parametrize(("opening", "closing"), [("[", "]"), ('{"a":', "}")])
def test_nesting_is_counted_exactly(opening, closing):
    assert load_json(opening * 8 + '"[[[["' + closing * 8, max_depth=8)
    for depth in (9, 100_000):
        with pytest.raises(MalformedBodyError, match="deeper than 8"):
            load_json(opening * depth + "1" + closing * depth, max_depth=8)


@pytest.mark.parametrize(
    "outputs",
    [
        np.array([1.5, np.nan, -np.inf], np.float32),
        np.asfortranarray(np.arange(6).reshape(3, 2)),
        np.array(["a", "é"]),
        [None, True, 1, 1.0, 2**70, "\0\ud800", [float("nan")], {"k": []}],
    ],
)
def test_stored_samples_come_back_exactly(tmp_path, outputs):
    storage, audit_id = SampleStorage(ServiceSettings(storage_url=(tmp_path / "a b").as_uri())), new_id()
    for side in SIDES:
        write_outputs(tmp_path / side, outputs)
    storage.put(audit_id, tmp_path)
    assert repr(storage.get(audit_id, "d")) == repr(outputs)
    storage.delete(audit_id)
    assert list((tmp_path / "a b").iterdir()) == []
