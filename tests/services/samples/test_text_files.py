import gzip
import math

import numpy as np
import pytest

from fdp_services.samples import SampleFileError
from tests.case_names import short_name
from tests.services.samples.writers import lines, plain, savetxt, spelled

NAN, INF = math.nan, math.inf


def numbers(n):
    return np.random.default_rng(n).normal(0, 1000, n).tolist()


def with_commas(values):
    return [str(value).replace(".", ",") for value in values]


def every(step, filler, values):
    return [cell for at, value in enumerate(values) for cell in ([value] if at % step else [filler, value])]


SCALAR_FORMS = {
    "no header": lambda x: lines(x),
    "another header": lambda x: lines(x, "noisy count"),
    "no last line break": lambda x: lines(x, "x").rstrip(),
    "title": lambda x: "Outputs, run 3; final\n\n" + lines(x, "count"),
    "title and an empty cell": lambda x: 'Report\n""\n' + lines(x, "count"),
    "dashes under the header": lambda x: lines(["-", *x], "count"),
    "code fence": lambda x: "```csv\n" + lines(x, "count") + "```\n",
    "title without header": lambda x: "Outputs of March 3\n" + lines(x),
    "comments": lambda x: "# made by run.py\n" + lines(every(70, "# block", x)) + "# end\n",
    "blank rows": lambda x: "\n\n" + lines(every(40, "", x), "x") + "\n \n\n",
    "double spacing": lambda x: lines(x, "x").replace("\n", "\n\n"),
    "pandas index": lambda x: lines(enumerate(x), ",value"),
    "pandas numbering": lambda x: lines(enumerate(x), ",0"),
    "pandas numbering without index": lambda x: lines(x, "0"),
    "pandas index without header": lambda x: lines(enumerate(x, 5000)),
    "pandas index twice": lambda x: lines([(i, i, v) for i, v in enumerate(x)], ",Unnamed: 0,value"),
    "shuffled index": lambda x: lines([(i * 7919 % 10007, v) for i, v in enumerate(x)], ",value"),
    "R write.csv": lambda x: lines([(f'"{i}"', v) for i, v in enumerate(x, 1)], '"","x"'),
    "R write.csv2": lambda x: lines([(f'"{i}"', v) for i, v in enumerate(with_commas(x), 1)], '"";"x"', ";"),
    "R write.table": lambda x: lines([(f'"{i}"', v) for i, v in enumerate(x, 1)], '"x"', " "),
    "run and seed": lambda x: lines([(i, v, i * 7919 % 10007) for i, v in enumerate(x)], "run,value,seed"),
    "savetxt": lambda x: savetxt(x),
    "savetxt header": lambda x: savetxt(x, header="noisy counts", footer="the end"),
    "byte-order mark": lambda x: lines(x).encode("utf-8-sig"),
    "utf-16": lambda x: lines(x, "Größe").encode("utf-16"),
    "utf-16 unmarked": lambda x: lines(x).encode("utf-16-be"),
    "windows-1252": lambda x: lines(x, "Größe in €").encode("cp1252"),
    "crlf": lambda x: lines(x, "x").replace("\n", "\r\n"),
    "cr": lambda x: lines(x, "x").replace("\n", "\r"),
    "cr crlf": lambda x: lines(x, "x").replace("\n", "\r\r\n"),
    "decimal commas": lambda x: lines(with_commas(x), "Wert"),
    "decimal commas without header": lambda x: lines(with_commas(x)),
    "semicolons": lambda x: lines(enumerate(with_commas(x)), ";Wert", ";"),
    "Excel's separator line": lambda x: "sep=;\n" + lines(enumerate(x), "id;x", ";"),
    "tabs": lambda x: lines(enumerate(x), "\tvalue", "\t"),
    "quotes": lambda x: lines([f'"{v}"' for v in x], '"x"'),
    "padding": lambda x: lines([f"  {v} " for v in x], " x"),
    "closing delimiter": lambda x: lines([f"{v}," for v in x], "x,"),
    "thousands": lambda x: lines([f'"{v:,}"' for v in x], "x"),
    "true minus": lambda x: lines(x, "x").replace("-", "−"),
    "numpy repr": lambda x: lines([f"np.float64({v})" for v in x]),
    "one line": lambda x: ", ".join(map(str, x)) + "\n",
    "gzip": lambda x: gzip.compress(lines(x, "x").encode()),
}


# Large files take another way through the reader.
@pytest.mark.parametrize("n", [60, 3000])
@pytest.mark.parametrize("form", SCALAR_FORMS)
def test_numbers_read_as_from_a_clean_file(read, form, n):
    values = numbers(n)
    d, d_prime, _ = read(lines(values, "value"), SCALAR_FORMS[form](values))
    assert d.tolist() == d_prime.tolist() == values


VECTOR_FORMS = {
    "no header": lambda x: lines(x),
    "other names": lambda x: lines(x, "p,q,r"),
    "other order": lambda x: lines([(c, a, b) for a, b, c in x], "C,a,b"),
    "pandas numbering": lambda x: lines(x, "0,1,2"),
    "pandas index": lambda x: lines([(i, *row) for i, row in enumerate(x)], ",0,1,2"),
    "title": lambda x: "Results\nepsilon,1\n\n" + lines(x, "a,b,c"),
    "padded title": lambda x: "Results,,\n,,\n" + lines(x, "a,b,c") + ",,\n,,\n",
    "margin": lambda x: lines([("", *row) for row in x]),
    "blank rows": lambda x: lines(every(7, "", x), "a,b,c"),
    "savetxt": lambda x: savetxt(x),
    "savetxt header": lambda x: savetxt(np.array(x)[:, ::-1], delimiter=",", header="c,b,a"),
    "aligned": lambda x: savetxt(x, fmt="%28.17g"),
    "semicolons": lambda x: lines(map(with_commas, x), "a;b;c", ";"),
    "pipes": lambda x: lines(x, "a | b | c", " | "),
    "lists in cells": lambda x: lines([f'"{row}"' for row in x], "value"),
    "printed lists": lambda x: lines([str(row) for row in x]),
    "printed arrays": lambda x: lines([str(row).replace(",", "") for row in x]),
}


@pytest.mark.parametrize("n", [60, 1200])
@pytest.mark.parametrize("form", VECTOR_FORMS)
def test_vectors_read_as_from_a_clean_file(read, form, n):
    rows = np.reshape(numbers(3 * n), (n, 3)).tolist()
    d, d_prime, _ = read(lines(rows, "a,b,c"), VECTOR_FORMS[form](rows))
    assert d.tolist() == d_prime.tolist() == rows


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0\n1\n2\n3\n", [0, 1, 2, 3]),
        ("0\n0.5\n1.5\n", [0.0, 0.5, 1.5]),
        ("1\n", [1]),
        ("x\n-0.0\n5e-324\n1.7976931348623157e308\n", [-0.0, 5e-324, 1.7976931348623157e308]),
        ("9007199254740993\n-9007199254740993\n", [2**53 + 1, -(2**53) - 1]),
        (f"{10**30 + 1}\n1\n", [10**30 + 1, 1]),
        ("9007199254740993\nNA\n", [2**53 + 1, NAN]),
        ('1.5\nNA\nnan\nN/A\n#N/A\nnull\nNone\n<NA>\n""\n', [1.5] + [NAN] * 8),
        ("NA\n1.5\n2\n", [NAN, 1.5, 2.0]),
        ("inf\n-Inf\n+Infinity\n-∞\n1.#INF\n1\n", [INF, -INF, INF, -INF, INF, 1.0]),
        ("nan\nnan\nnan\n", [NAN] * 3),
        ('value\n""\n""\n', [NAN] * 2),
        ("TRUE\nfalse\nYes\nno\n", [True, False, True, False]),
        ("x\nT\nF\nT\n", ["T", "F", "T"]),
        ("True\nNA\nFalse\n", [True, None, False]),
        ('1.0D+02\n"1,234.5"\n1\xa0234.5\n', [100.0, 1234.5, 1234.5]),
        ("a;b\n1.234,5;2\n7;3\n", [[1234.5, 2.0], [7.0, 3.0]]),
        ("a,b\n1,\n,\n,2\n3,4\n,\n", [[1.0, NAN], [NAN, NAN], [NAN, 2.0], [3.0, 4.0]]),
        ('x\n0,25\n""\n1,5\n""\n""\n2,75\n', [0.25, NAN, 1.5, NAN, NAN, 2.75]),
        (",0\n0,97\n1,103\n", [97, 103]),
        ("a,b\n1.5,red\n2.5,blue\n", [[1.5, "red"], [2.5, "blue"]]),
        ('x\n"{""a"": 1}"\n{}\n', [{"a": 1}, {}]),
        ("{'a': 1, 'b': True}\n{'a': inf}\n", [{"a": 1, "b": True}, {"a": INF}]),
        (
            "1,2,3\n4\n5,6\n7,8,9\n1\n2,3\n4,5,6\n",
            [[1, 2, 3], [4], [5, 6], [7, 8, 9], [1], [2, 3], [4, 5, 6]],
        ),
    ],
)
def test_spellings(read, text, expected):
    assert spelled(read(text).d) == spelled(expected)


WORDS = ["New York", "café", "#ff0000", "New York", "a;b"] * 8


@pytest.mark.parametrize(
    "text",
    [
        lines(WORDS),
        lines(WORDS, "city"),
        lines(WORDS, "0"),
        "# survey\n" + lines(WORDS, "answer"),
        lines(WORDS, "# answer"),
        'Survey\n""\n' + lines(WORDS, "answer"),
        "Survey\n\n" + lines(WORDS, "answer"),
        lines(enumerate(WORDS), ",city"),
        lines(enumerate(WORDS), ",0"),
        lines(enumerate(WORDS), "id,city"),
        lines([f'"{word}"' for word in WORDS]),
        lines(WORDS).replace("é", "e\u0301"),
        lines(WORDS).encode("cp1252"),
    ],
)
def test_categories_read_as_from_a_clean_file(read, text):
    d, d_prime, _ = read(lines(WORDS, "value"), text)
    assert plain(d) == plain(d_prime) == WORDS


@pytest.mark.parametrize(
    ("d", "d_prime", "expected"),
    [
        ("TRUE\nFALSE\n", "1\n0\n", [1, 0]),
        ("yes\nno\n", "T\nF\n", [1, 0]),
        ("1\nNA\n", '1.0\n""\n', [1.0, NAN]),
        (
            "x\n" + "TRUE\nFALSE\nTRUE\nerror\n" * 5,
            "x\n" + "True\nFalse\nTrue\nerror\n" * 5,
            [1, 0, 1, "error"] * 5,
        ),
        ("9007199254740993\n1\n", "9007199254740992.0\n1.0\n", [2.0**53, 1.0]),
    ],
)
def test_one_value_in_two_spellings_is_one_outcome(read, d, d_prime, expected):
    samples = read(d, d_prime)
    assert spelled(samples.d) == spelled(samples.d_prime) == spelled(expected)


@pytest.mark.parametrize("n", [50, 4000])
@pytest.mark.parametrize("word", ["error", "1.2.3", "TRUE", "#DIV/0!", "value", '"1,5"', "12%"])
def test_a_stray_word_is_an_error_with_its_line(read, word, n):
    values = numbers(n)
    with pytest.raises(SampleFileError, match=f"d_prime.csv, line {n}: .*is not a number") as caught:
        read(lines(values), "Title\n\n" + lines([*values[: n - 4], word, *values[n - 4 :]], "value"))
    assert (caught.value.part, caught.value.line) == ("d_prime", n)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("value\n", "no outputs|header"),
        ("value\noops\n1.5\n2.5\n3.5\n", "line 2: 'oops'"),
        ("1.5x\n1.5\n2.5\n3.5\n", "line 1: '1.5x'"),
        ("1.5,oops\n1.5,2\n2.5,3\n3.5,1\n", "line 1: in column 2, 'oops'"),
        ("a,b\n1.5,2\n2.5\n3.5,1\n", "line 3: .* 1 cell where the others have 2"),
        (lines([[1.5, 2.5]] * 9000) + "1.5\n", "line 9001: .* 1 cell"),
        (lines([[1.5, 2.5]] * 9000) + "1.5,2,3\n", "line 9001: .* 3 cells"),
        ('x\nred\n"blue\nred\nred\n', "line 3: a quotation mark"),
        (lines([*enumerate(numbers(9)), ("Total", 3)], ",x"), "line 11: .*'Total'"),
        (lines([f"{v:.2f} ms" for v in numbers(50)], "value"), "line 2: .*Remove the unit"),
        ("<!DOCTYPE html>\n<p>Not found", "HTML"),
        (b"\x00\x01\x02\x03" * 9, "binary"),
        (gzip.compress(b"1\n2\n" * 99)[:-9], "cut short"),
    ],
    ids=short_name,
)
def test_a_broken_file_names_the_cause(read, text, message):
    with pytest.raises(SampleFileError, match=message):
        read(text)


GAPPY = ["" if value > 800 else value for value in numbers(200)] + [1.5]
FILLED = [value for value in GAPPY if value != ""]
PAIRS = [[int(abs(value)) % 90 + 10, int(abs(value)) % 7 + 1] for value in numbers(30)]
RISING = [[3 * at * at, value] for at, value in enumerate(numbers(30))]


@pytest.mark.parametrize(
    ("d", "d_prime", "setting", "expected"),
    [
        (lines(GAPPY, "x"), None, {"blanks": "skip"}, FILLED),
        (lines(GAPPY, "x"), None, {"blanks": "missing"}, [NAN if v == "" else v for v in GAPPY]),
        (lines(PAIRS), None, {"delimiter": ","}, PAIRS),
        (lines(PAIRS), None, {"decimal": ","}, [float(f"{a}.{b}") for a, b in PAIRS]),
        ('x\n"1,234"\n"2,345"\n', None, {"decimal": "."}, [1234, 2345]),
        ("x\n987\n1.024\n1.003\n1.100\n", None, {"decimal": ","}, [987, 1024, 1003, 1100]),
        ("x\n1.024\n1.100\n", "x\n1001\n1200\n", {"decimal": ","}, [1024, 1100]),
        ("ann\nbob\ncy\n", "di\ned\nflo\n", {"header": False}, ["ann", "bob", "cy"]),
        ("ann\nbob\ncy\n", "di\ned\nflo\n", {"header": True}, ["bob", "cy"]),
        ("1.5\n2.5\nbelow\n", None, {"kind": "mixed"}, [1.5, 2.5, "below"]),
        ("x\n1\n2\n3\n", "x\n" + "low\nhigh\n" * 9, {"kind": "mixed"}, [1, 2, 3]),
        ("seed\n42\nx\n1.5\n2.5\n3.5\n", None, {"skip_rows": 2}, [1.5, 2.5, 3.5]),
        (
            "a,b\n1.5,2\n2.5,1\n",
            "a,b,c\n1.5,2,7\n2.5,1,7\n",
            {"values": ["b", "a"]},
            [[2.0, 1.5], [1.0, 2.5]],
        ),
        ("a,b\n1.5,2\n2.5,1\n", "b,c\n1.5,2\n2.5,1\n", {"d": 1, "d_prime": "b"}, [1.5, 2.5]),
        (
            lines([("old", 1.5)] * 5, "group,x"),
            lines([("new", 1.5)] * 5, "group,x"),
            {"values": "x"},
            [1.5] * 5,
        ),
        (lines(RISING), None, {"index": False}, [[float(a), b] for a, b in RISING]),
        ("1.5,2\n2.5,1\n3.5\n", None, {"ragged": True}, [[1.5, 2], [2.5, 1], [3.5]]),
    ],
    ids=short_name,
)
def test_an_ambiguous_file_names_the_setting_that_resolves_it(read, d, d_prime, setting, expected):
    with pytest.raises(SampleFileError, match=f"columns.{next(iter(setting.get('d_file', setting)))}"):
        read(d, d_prime)
    assert spelled(read(d, d_prime, **setting).d) == spelled(expected)


def test_a_rare_first_output_is_not_taken_for_the_header(read):
    assert plain(read(lines(["rare", *WORDS], "city"), lines(WORDS, "city")).d) == ["rare", *WORDS]


def test_lists_of_words_lose_no_row(read):
    assert read("F,F,T\nT\nF,T\n", ragged=True, kind="mixed").d.tolist() == [
        ["F", "F", "T"],
        ["T"],
        ["F", "T"],
    ]


def test_text_keeps_cells_as_written(read):
    assert read("code\n007\nNA\n1e5\n", kind="text", header=True).d.tolist() == ["007", "NA", "1e5"]


def test_vectors_of_two_lengths_stay_as_they_are(read):
    d, d_prime, readings = read("1.5,2\n2.5,1\n", "1.5,2,7\n2.5,1,7\n")
    assert (d.shape, d_prime.shape) == ((2, 2), (2, 3))
    assert "differ in length" in readings[1].notes[0]


def test_a_late_fraction_or_gap_is_not_lost_in_a_large_file(read):
    values = [*range(1000, 12000)]
    assert spelled(read(lines([*values, 0.5, '""', "NA"])).d[-4:]) == spelled([11999.0, 0.5, NAN, NAN])


def test_the_reading_says_what_was_done(read):
    text = "Größen\n" + lines([(0, "1,5"), (1, "2,25"), "", (2, "3")], ";Wert", ";")
    reading = read(gzip.compress(text.encode("cp1252")), "1\n2\n").readings[0]
    assert reading.describe() == (
        "3 numbers from d.csv (gzipped csv; cp1252; separated by ';'; decimal commas; column 'Wert')"
    )
    for fact in ("not UTF-8", "1 line above the table", "1 blank row", "Left out column 1"):
        assert any(fact in note for note in reading.notes)


def test_a_word_that_first_comes_late_in_a_large_file_is_kept(read):
    words = ["north", "south"] * 110_000 + ["east"]
    assert read("\n".join(words)).d.tolist() == words
