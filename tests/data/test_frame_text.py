"""Frames in text and worksheets, as people save them."""

import tracemalloc

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from plain_frames import open_frames, read_frames

from dirgnm.data.options import ReadOptions
from dirgnm.data.text import LineDecoder, read_text
from dirgnm.errors import InputError

NAMES = ("Süd", "P2", "P3")
FRAMES = [[0.5, -1.25, 3.0], [1200.5, 0.001, 6.0]]
PLAIN = "0.5,-1.25,3\n1200.5,0.001,6\n"
fuzz = settings(derandomize=True, deadline=None, database=None, max_examples=150)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "frames.csv"

    def read(content, size=3, names=NAMES, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return np.array(list(read_frames([path], size, names, ReadOptions(**options))))

    return read


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.rstrip(),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",\r\n"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", ",\t"),
        PLAIN.replace(",", "   "),
        PLAIN.replace("-", "−"),
        "0,5;-1,25;3\n1.200,5;0,001;6\n",
        "0,5 -1,25 3\n1200,5 0,001 6\n",
        '"0,5","-1,25","3"\n"1200,5","0,001","6"\n',
        "5.0D-1 -1.25d0 3\n1.2005D+03 1.0D-3 6\n",
        "sep=;\n0.5;-1.25;3\n1200.5;0.001;6\n",
        "Pumping test 3\nExported: 2024-03-01\n\n" + PLAIN,
        "# note\n0.5,-1.25,3 # first\n\n% other\n,,\n1200.5,0.001,6\nTotal,1,9\n",
        "p3 ,SÜD,p2 (m),other\n3,0.5,-1.25,a\n6,1200.5,0.001,b\n",
        'P3,"Süd\n(m)",P2\n3,0.5,-1.25\n6,1200.5,0.001\n',
        "# P3 Süd P2\n3 0.5 -1.25\n6 1200.5 0.001\n",
        "Süd,P2,P3\nm,m,m\n0.5,-1.25,3\nSüd,P2,P3\n1200.5,0.001,6\n",
        "Time [s],a,b,c\n0.3,0.5,-1.25,3\n0.7,1200.5,0.001,6\n",
        "ch3,ch1,ch2\n3,0.5,-1.25\n6,1200.5,0.001\n",
        "0,1,2\n" + PLAIN,
        ",0,1,2\n0,0.5,-1.25,3\n1,1200.5,0.001,6\n",
        "1,0.5,-1.25,3\n2,1200.5,0.001,6\n",
        "time P3 Süd P2\n2024-03-01 10:00:00 3 0.5 -1.25\n2024-03-01 10:00:01 6 1200.5 0.001\n",
        '"P3" "Süd" "P2"\n"1" 3 0.5 -1.25\n"2" 6 1200.5 0.001\n',
        "2024-03-01T10:00:00Z,0.5,-1.25,3\n2024-03-01T10:00:01Z,1200.5,0.001,6\n",
        "0.5,1200.5\n-1.25,0.001\n3,6\n",
        "name,x,y,first,second\nP3,0.1,0.1,3,6\nSüd,0.2,0.1,0.5,1200.5\nP2,0.3,0.1,-1.25,0.001\n",
    ],
)
def test_spellings_give_the_clean_result(read, text):
    assert_array_equal(read(text), FRAMES)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, tmp_path, encoding):
    text = "P3,Süd,P2\r\n3,0.5,-1.25\r\n6,1200.5,0.001\r\n"
    assert_array_equal(read(text.encode(encoding)), FRAMES)
    (tmp_path / "case").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "case") == text.replace("\r", "")


def test_another_code_page_must_be_named(read):
    content, names = "c,Север,b\n3,1.5,2\n".encode("cp1251"), ("Север", "b", "c")
    with pytest.raises(InputError, match=r"line 1.*data\.encoding"):
        read(content, names=names)
    assert_array_equal(read(content, names=names, encoding="cp1251"), [[1.5, 2, 3]])


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("1,2,3\n4,5,6\n", {}, [[1, 2, 3], [4, 5, 6]]),
        ("1,2,3\n4,5,6\n", {"header": True}, [[4, 5, 6]]),
        ("1,2,3\n4.5,5.5,6\n", {"header": False}, [[1, 2, 3], [4.5, 5.5, 6]]),
        ("#N/A,,1\nnan,2,\n", {}, [[np.nan, np.nan, 1], [np.nan, 2, np.nan]]),
        ("head\n0.5\n1\n2\n", {}, [[0.5, 1, 2]]),
        ("value,sensor\n1,P3\n2,Süd\n3,P2\n", {}, [[2, 3, 1]]),
        ("0,5\n1,25\n3,5\n", {"decimal": ","}, [[0.5, 1.25, 3.5]]),
        ("1,234\t5\t6\n", {"decimal": "."}, [[1234, 5, 6]]),
        ("1.234;0,5;6\n", {"decimal": ","}, [[1234, 0.5, 6]]),
        ("9.5,7,1,2,3\n", {"skip_columns": 2, "scale": 0.5}, [[0.5, 1, 1.5]]),
        ("7 7\n4 5 6\n", {"skip_rows": 1}, [[4, 5, 6]]),
        ("4,5,6\n7,8,9\n1,0,2\n", {"orientation": "columns"}, [[4, 7, 1], [5, 8, 0], [6, 9, 2]]),
    ],
)
def test_options_and_edge_cases(read, text, options, expected):
    assert_array_equal(read(text, **options), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("a,b,c\n", "no frames"),
        ("0.5,1.5\n", "row 1: expected 3 values, found 2"),
        ("0.5,1.5\n" + PLAIN, "row 1: expected 3 values, found 2"),
        ("0.5,1.5,2.5,3.5\n0.6,1,2,3\n", r"row 1: expected 3 values, found 4.*data\.skip_columns"),
        ("time,a,b\n0,1.5,2.5\n", "row 2: expected 3 values, found 2"),
        ("oops,1.5,2\n" + PLAIN, "row 1, column 1: expected a number, found 'oops'"),
        (PLAIN + "1,2,1_0\n", "row 3, column 3: expected a number"),
        (PLAIN + "#DIV/0!,2,3\n", "row 3, column 1: expected a number"),
        (PLAIN + "1,1e999,3\n", "row 3, column 2: expected a finite number"),
        (PLAIN + "1,2,3e", "row 3, column 3.*The file ends there"),
        ("Süd,P2,P9\n" + PLAIN, "not 'P3'.*'P9'"),
        ("Süd,P2,P3,P3\n1,2,3,4\n", "both named 'P3'"),
        ("1,234\t5\t6\n", r"data\.decimal"),
        ("1.234;0,5;6\n", r"data\.decimal"),
        ("0,5\n1,25\n3,5\n", r"data\.decimal"),
        ("0.5\n1.5\n", "expected 3 values"),
        ("\0\0\0\1\2\0\0\0\0", "binary file of an unknown format"),
    ],
)
def test_mistakes_name_their_cause(read, text, message):
    with pytest.raises(InputError, match=rf"frames\.csv.*{message}"):
        read(text)


def test_good_frames_come_before_the_bad_row(tmp_path):
    (tmp_path / "f.csv").write_text(PLAIN + "\n1,2\n" + PLAIN)
    stream = open_frames([tmp_path / "f.csv"], 3)
    assert_array_equal([stream.take().values, stream.take().values], FRAMES)
    with pytest.raises(InputError, match="row 4: expected 3 values, found 2"):
        stream.take()


def test_worksheets(tmp_path):
    path, book = tmp_path / "f.xlsx", openpyxl.Workbook()
    book.active.append(["Notes"])
    for row in (["Title"], [], [None, "P3", "Süd", "P2"], [None, 3, "0.5", 1.234], [None, 6, 1200.5]):
        (book["Run"] if "Run" in book else book.create_sheet("Run")).append(row)
    book.save(path)
    assert_array_equal(list(read_frames([path], 3, NAMES)), [[0.5, 1.234, 3], [1200.5, np.nan, 6]])
    book.create_sheet("Other").append([7, 8, "=A1+B1"])
    book.save(path)
    with pytest.raises(InputError, match=r"'Run', 'Other'.*data\.sheet"):
        list(read_frames([path], 3))
    with pytest.raises(InputError, match="C1 has no stored result"):
        list(read_frames([path], 3, options=ReadOptions(sheet=3)))
    assert len(list(read_frames([path], 3, options=ReadOptions(sheet="run")))) == 2


@pytest.mark.parametrize("suffix", [".csv", ".npy"])
def test_the_start_of_a_long_file_takes_little_memory(tmp_path, suffix):
    path = tmp_path / f"long{suffix}"
    if suffix == ".csv":
        path.write_text((",".join(["0.123456789012345"] * 200) + "\n") * 12_000)
    else:
        np.save(path, np.full((25_000, 200), 0.123456789012345))
    tracemalloc.start()
    stream = open_frames([path], 200)
    values = {stream.take().values[-1] for _ in range(200)}
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert values == {0.123456789012345}
    assert peak < path.stat().st_size / 2


@fuzz
@given(
    st.lists(st.tuples(*[st.floats(allow_infinity=False, allow_subnormal=False)] * 3), min_size=1, max_size=4),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), (" ", ",")]),
    st.sampled_from(["", "A title\n"]),
    st.booleans(),
)
def test_any_values_survive_any_dialect(read, frames, dialect, title, header):
    delimiter, mark = dialect
    rows = [NAMES] * header + [[f"{value:.16e}".replace(".", mark) for value in frame] for frame in frames]
    assert_array_equal(read(title + "".join(delimiter.join(row) + "\n" for row in rows)), frames)


PIECES = [*',,;\t "#\n\n\n\r-.e', "1", "2", "0.5", "nan", "P2", "P3", "Süd", "time", "12:00", "inf", "sep="]


@fuzz
@given(st.lists(st.sampled_from(PIECES), max_size=25).map(lambda p: "".join(p).encode()) | st.binary())
def test_any_content_gives_frames_or_an_input_error(read, content):
    try:
        frames = read(content)
    except InputError as error:
        assert "frames.csv" in str(error)
    else:
        assert frames.shape[1:] == (3,) and not np.isinf(frames).any()


@fuzz
@given(st.text("ab1ü€\n\r"), st.sampled_from(["utf-8", "utf-16", "utf-16-be"]), st.integers(1, 5))
def test_lines_do_not_depend_on_how_bytes_arrive(text, encoding, step):
    content, decoder = ("xy" + text).encode(encoding), LineDecoder("pipe")
    if encoding == "utf-16-be":
        content = b"\xfe\xff" + content
    lines = [line for at in range(0, len(content), step) for line in decoder.feed(content[at : at + step])]
    assert "\n".join(lines + decoder.flush()) == "xy" + text.replace("\r\n", "\n").replace("\r", "\n")
