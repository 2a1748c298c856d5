import collections
import datetime
import decimal
import math
import pprint
import sys

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from fdp_engine.recording.printed import NotPrintedError, ShortenedError, kind_of, parse_cell, parse_values
from tests.case_names import short_name

seeded = settings(max_examples=150, derandomize=True, deadline=None, phases=[Phase.generate])
Point = collections.namedtuple("Point", "x y")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("np.float32(0.5)", 0.5),
        ("np.int64(-3)", -3),
        ("[np.True_, np.str_('a'), np.float64(nan), None]", [True, "a", math.nan, None]),
        ("(1, 2.5)", [1, 2.5]),
        ("(1,)", [1]),
        ("{3, 10, 2}", [2, 3, 10]),
        ("frozenset({'b', 'a'})", ["a", "b"]),
        ("set()", []),
        ("{}", {}),
        ("{1: 'a', (1, 2): {'k': -inf}}", {"1": "a", "(1, 2)": {"k": -math.inf}}),
        ("{1:2}", {"1": 2}),
        ('{"a":1,"b":[true,null]}', {"a": 1, "b": [True, None]}),
        ("[1.e-05 2.e+00\n   nan]", [1e-5, 2.0, math.nan]),
        ("[['a' 'b c']\n ['d' \"e'\"]]", [["a", "b c"], ["d", "e'"]]),
        ("array([1., 2.], shape=(2,), dtype=float32)", [1.0, 2.0]),
        ("array(['a'], dtype='<U1')", ["a"]),
        ("array([list([1]), list([1, 2])], dtype=object)", [[1], [1, 2]]),
        ("array([], dtype=float64)", []),
        ("tensor(-0.25, device='cuda:0', grad_fn=<NllLossBackward0>)", -0.25),
        (
            "tensor([[ 1.,  2.],\n        [-3.,  4.]], dtype=torch.float64, requires_grad=True)",
            [[1.0, 2.0], [-3.0, 4.0]],
        ),
        ("tensor(True)", True),
        ("[tensor(1), tensor(2)]", [1, 2]),
        ("tf.Tensor([1. 2.], shape=(2,), dtype=float32)", [1.0, 2.0]),
        ("{3,1,NULL,NaN}", [3, 1, None, math.nan]),
        ('{{b,"a c"},{no,"x\\"y"}}', [["b", "a c"], ["no", 'x"y']]),
        ("{t,f}", [True, False]),
        (repr(Point(1, [2])), {"x": 1, "y": [2]}),
        (repr(collections.Counter("aab")), {"a": 2, "b": 1}),
        (repr(collections.Counter()), {}),
        (repr(collections.OrderedDict(a=1)), {"a": 1}),
        (repr(collections.defaultdict(int, a=1)), {"a": 1}),
        (repr([decimal.Decimal("1.50"), datetime.date(2024, 2, 9)]), [1.5, "2024-02-09 00:00:00.000000"]),
        ("9" * 400, int("9" * 400)),
    ],
    ids=short_name,
)
def test_printed_values(text, expected):
    assert repr(parse_cell(text)) == repr(expected)


@pytest.mark.parametrize(
    "text",
    [
        "[redacted]",
        "[0-10]",
        "(0, 10]",
        "(1.5)",
        "[1, 2",
        "[1] [2]",
        "f(x)",
        "M(D')",
        "wait...",
        "[...]",
        "count(*)",
        "(see, for one, the list)x",
        "[1 + 1]",
        "__import__('os').getcwd()",
        "[" * 99 + "]" * 99,
        "9" * 5000,
    ],
    ids=lambda text: text[:20],
)
def test_other_text_stays_text(text):
    assert (parse_cell(text), kind_of(text)) == (text, "word")


@pytest.mark.parametrize(
    "text", [str(np.zeros(2000)), repr(np.eye(40)), "tensor([1., 2.,  ..., 3.])", str(np.full(2000, "a"))]
)
def test_a_shortened_array_is_refused(text):
    with pytest.raises(ShortenedError, match="shortened"):
        parse_cell(text)


def test_values_over_several_lines_keep_their_places():
    assert list(parse_values("[1\n 2]\n\nNone\ntensor([3,\n 4])")) == [(1, [1, 2]), (4, None), (5, [3, 4])]


plain_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=8,
)


@seeded
@given(st.lists(plain_values, max_size=4))
def test_what_python_prints_comes_back(values):
    for text in (repr(values), pprint.pformat(values, width=60, sort_dicts=False)):
        assert repr(parse_cell(text)) == repr(values)


@seeded
@given(arrays.arrays(st.sampled_from(["f8", "i8", "?"]), arrays.array_shapes(max_dims=3, max_side=6)))
def test_what_numpy_prints_comes_back(array):
    with np.printoptions(floatmode="unique", threshold=sys.maxsize, linewidth=40):
        for text in (str(array), repr(array)):
            np.testing.assert_array_equal(parse_cell(text), array)


PIECES = [
    *"[]{}(),:='\"<>\\ \n.-",
    "1",
    "2.5",
    "e",
    "nan",
    "a",
    "...",
    "array(",
    "c(",
    "datetime.date(",
    "Decimal(",
    "OrderedDict(",
    "defaultdict(",
    "set(",
    "P(",
    "b'",
    "\\u",
    "\\x",
    "٣",
    "９",
]


def test_any_text_is_parsed_or_refused():
    rng = np.random.default_rng(0)
    for _ in range(10_000):
        text = "".join(PIECES[at] for at in rng.integers(len(PIECES), size=rng.integers(1, 9)))
        for attempt in (text, f"[{text}]", f"{{{text}}}", f"{text})"):
            try:
                assert only_plain(parse_cell(attempt))
                assert all(only_plain(value) for _, value in parse_values(attempt))
            except (NotPrintedError, ShortenedError):
                continue


def only_plain(value):
    if type(value) is dict:
        return all(type(key) is str and only_plain(entry) for key, entry in value.items())
    return (
        all(map(only_plain, value))
        if type(value) is list
        else type(value) in (int, float, bool, str, type(None))
    )
