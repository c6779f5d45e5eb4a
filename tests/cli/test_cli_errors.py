"""What cannot be read for certain is refused, in one line that says where and what to do."""

import gzip
import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("pyarrow")

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and terminals")


def test_ambiguous_thousands(direct):
    content = 'id,n\na,"1,234"\nb,7\n'
    error = direct.summarize(content).error
    assert "data, line 2: '1,234' is ambiguous" in error
    assert "--decimal" in error
    assert direct.summarize(content, "--decimal", ".").pick("min", "max") == [(7, 1234)]
    assert direct.summarize(content, "--decimal", ",").pick("min", "max") == [(1.234, 7)]


@pytest.mark.parametrize(
    ("content", "option", "maxima"),
    [
        ("id;n\na;1.234\n", ["--decimal", ","], [1234]),
        ("1,5\n2,5\n", ["--decimal", ","], [2.5]),
        ("1,5\n2,5\n", ["--delimiter", ","], [2, 5]),
        ("100 200\n300 400\n", ["--delimiter", "space"], [300, 400]),
        ("100 200\n300 400\n", ["--decimal", "."], [300_400]),
        ("name,2020,2021\na,1,2\nb,3,4\n", ["--header"], [3, 4]),
        ("name,2020,2021\na,1,2\nb,3,4\n", ["--no-header"], [2020, 2021]),
        ("Latency\nms\n1\n2\n", ["--skip-lines", 1], [2]),
        ('n,size\n1,"big\n2,small\n', ["--no-quotes"], [2]),
    ],
)
def test_doubt_names_the_option_that_settles_it(direct, content, option, maxima):
    assert option[0] in direct.summarize(content).error
    assert [result["max"] for result in direct.summarize(content, *option).json] == maxima


def test_another_column_can_settle_the_decimal_mark(direct):
    outcome = direct.summarize("a;b\n1.234;2,5\n", "-c", "a")
    assert outcome.pick("max") == [(1234,)]
    assert "other columns have decimal commas" in outcome.stderr


@pytest.mark.parametrize("rows", ["n\n1\nx\n", '{"n": 1}\n\n{"n": "x"}\n'])
def test_skipped_lines_still_count(direct, small_passages, rows):
    error = direct.summarize("a preamble\r\n" * 500 + rows, "--skip-lines", 500).error
    assert "line 503: 'x' in column 'n'" in error


def test_late_proof_of_the_other_decimal_mark_is_an_error(direct, small_passages):
    error = direct.summarize("id\tn\n" + "a\t1.234\n" * 2000 + "a\t2,5\n").error
    assert "line 2002: '2,5'" in error
    assert "--decimal" in error


def test_bad_cell(direct, small_passages):
    content = 'note,ms\n"two\nlines",1\n\n' + f"{'a' * 99},2\n" * 40 + "b,slow\nc,3\nd,inf\n"
    error = direct.summarize(content).error
    assert "data, line 45: 'slow' in column 'ms' is not a number" in error
    outcome = direct.summarize(content, "--skip-invalid")
    assert outcome.pick("count", "missing", "max") == [(42, 0, 3)]
    assert "skipped 2 invalid cells" in outcome.stderr


@pytest.mark.parametrize(
    "cell", ["-", "12ms", "5%", "1.2.3", "0x10", "1_0", "1e999", "-inf", "nan(1)", "#DIV/0!", "1-"]
)
def test_near_numbers_are_refused(direct, cell):
    assert f"line 3: '{cell}'" in direct.summarize(f"id,n\na,1.5\nb,{cell}\nc,2\n").error


@pytest.mark.parametrize("cell", ["-", "12ms", "1.2.3", "#DIV/0!"])
def test_bad_first_value_is_not_taken_for_a_name(direct, cell):
    assert f"line 1: '{cell}'" in direct.summarize(f"{cell}\n1\n2\n").error


def test_only_a_word_in_the_first_row_may_be_the_header(direct):
    assert "--skip-lines" in direct.summarize("id,n\na,ms\nb,1\nc,2\n").error
    assert "--skip-lines" not in direct.summarize("id,n\na,inf\nb,1\nc,2\n").error


def test_further_words_for_missing(direct):
    outcome = direct.summarize("-\n1\n-999.0\n", "--missing", "-", "--missing=-999")
    assert outcome.pick("count", "missing") == [(1, 2)]


@pytest.mark.parametrize(
    ("content", "place"),
    [
        ("a,b\n1,2\n3\n5,6\n", "line 3: '3' has 1 cell"),
        ("a,b\n1,2\n3,4,4\n5,6\n", "line 3: '3,4,4' has 3 cells"),
        ('{"a": 1}\n{"a": \n{"a": 5}\n', "line 2"),
        ('{"a": 1}\n{"a": 2, "a": 3}\n{"a": 5}\n', "line 2"),
        ('{"a": 1}\n\n{"a": true}\n{"a": 5}\n', "line 3: 'true'"),
        ('{"a": 1}\n{"a": [2]}\n{"a": 5}\n', "line 2: '[2]'"),
    ],
)
def test_bad_rows(direct, content, place):
    assert place in direct.summarize(content, "-c", "a").error
    outcome = direct.summarize(content, "-c", "a", "--skip-invalid")
    assert outcome.pick("count", "missing", "max") == [(2, 0, 5)]
    assert "skipped 1 invalid" in outcome.stderr


def test_open_quote(direct):
    content = 'n,note\n1,a\n2,"b\n3,c\n'
    assert "line 3: a quote is left open" in direct.summarize(content).error
    assert direct.summarize(content, "--skip-invalid").pick("count", "mean") == [(2, 2)]


@pytest.mark.parametrize("weight", ["-1", "", "heavy", "inf"])
def test_bad_weight(direct, weight):
    error = direct.summarize(f"x,w\n1,1\n2,{weight}\n", "--weight", "w").error
    assert "line 3" in error
    assert "column 'w' is not a weight" in error


def test_doubtful_readings_are_announced(direct):
    assert "left out column 'b'" in direct.summarize("a,b\n1,$5\n2,$6\n").stderr
    assert "totals row" in direct.summarize("id,n\na,1\nb,2\nTotal,3\n").stderr
    assert "passed over 1 line" in direct.summarize("Title\n\nid,n\na,1\n").stderr


def test_unknown_column_lists_the_real_ones(direct):
    error = direct.summarize("kind,ms\nget,1\n", "--column", "latency").error
    assert "no column 'latency'; its columns are 'kind', 'ms'" in error


@pytest.mark.parametrize("asked", [("-c", "put"), ("-c", 4), ("--by", "x"), ("--weight", "x")])
@pytest.mark.parametrize("content", ["kind,ms\nget,2\nput,4\nget,5\n", '{"kind": "put", "ms": 4}'])
def test_unknown_column_in_any_role(direct, content, asked):
    assert "its columns are 'kind', 'ms'" in direct.summarize(content, *asked).error


def _npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


UNREADABLE = {
    "is empty": b"",
    "found no values in data": b"a,b\n",
    "found no column of numbers": b"a,b\nx,y\n",
    "compressed data is cut short": gzip.compress(b"1\n" * 1000)[:-10],
    "compressed data is damaged": gzip.compress(b"1\n" * 1000)[:-8] + bytes(8),
    "not a readable Parquet": b"PAR1\x15 and no more",
    "data is cut short": _npy(np.arange(9.0))[:-8],
    "pickled objects": _npy(np.array([{}])),
    "workbook": b"PK\x03\x04...",
    "JSON array": b'[{"a": 1}]',
    "not text": bytes(range(32)) * 8,
    "not valid utf-16": "1\n2\n".encode("utf-16")[:-1],
}


@pytest.mark.parametrize("reason", UNREADABLE)
def test_unreadable_file(direct, reason):
    assert reason in direct.summarize(UNREADABLE[reason]).error


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("", "required"),
        ("summarize absent.csv", "cannot read absent.csv"),
        ("summarize .", "data is not a readable Parquet file"),
        ("summarize data -q 99", "the 99th percentile is 0.99"),
        ("summarize data -q nan", "not between 0 and 1"),
        ("summarize data --compression 5", "compression must be"),
        ("summarize data --scale k9", "scale must be"),
        ("summarize data --weight a --weight b", "only once"),
        ("summarize data --colum a", "unrecognised"),
        ("summarize data --encoding klingon", "not a known encoding"),
        ("summarize data --save data", "one of the inputs"),
        ("summarize data --save absent/out", "folder does not exist"),
        ("merge", "name the digests"),
        ("merge data", "data: "),
        ("convert data out --to morse", "invalid choice"),
        ("bounds 0", "must be positive"),
        ("bounds many", "not a whole number"),
    ],
)
def test_bad_command_line(direct, words, reason):
    Path("data").write_text("1\n")
    assert reason in direct(*words.split()).error
    assert os.listdir() == ["data"]


def test_the_manual_states_the_limits():
    from cytdigest._cli import summarize
    from cytdigest._cli.readers import table, text

    page = (Path(__file__).parents[2] / "docs/command-line.md").read_text("utf-8")
    assert f"spans lines | {text.MAX_LINE_BYTES >> 20} MiB |" in page
    assert f"| columns | {table.MAX_COLUMNS:,} |" in page
    assert f"summarised | {summarize.MAX_GROUPS:,} |" in page


def test_line_length_limit(direct, monkeypatch):
    limit = 1 << 20
    monkeypatch.setattr("cytdigest._cli.readers.text.MAX_LINE_BYTES", limit)
    monkeypatch.setattr("cytdigest._cli.readers.text.CHUNK_BYTES", limit // 8)
    longest = "x" * (limit - 2) + ",1\n"
    assert direct.summarize("note,n\n" + longest * 2, "-c", "n").pick("count") == [(2,)]
    error = direct("summarize", stdin=b"1\n2\n" + b"3" * (limit + 1) + b"\n4\n").error
    assert "standard input, line 3: the line is longer than the limit of 1 MiB" in error


def test_column_limit(direct):
    assert "limit of 20,000 columns" in direct.summarize(("1;" * 20_001 + "\n") * 2).error


@pytest.mark.parametrize("padding", [0, 200])
def test_field_limit_is_met_before_any_column_is_made(direct, monkeypatch, padding):
    monkeypatch.setattr("cytdigest._cli.readers.table.MAX_COLUMNS", 2000)
    monkeypatch.setattr("cytdigest._cli.readers.text.CHUNK_BYTES", 1 << 18)
    monkeypatch.setattr("cytdigest._cli.readers.json_lines._Columns.__getitem__", None)
    lines = "".join(f'{{"k{i}": 1}}{" " * padding}\n' for i in range(2001))
    assert "limit of 2,000 columns" in direct.summarize(lines).error


def test_group_limit(direct, monkeypatch):
    monkeypatch.setattr("cytdigest._cli.summarize.MAX_GROUPS", 1000)
    content = "id,a,b,c,d,e,f,g,h,i,j\n" + "".join(f"{key}{',1' * 10}\n" for key in range(100))
    assert len(direct.summarize(content, "--by", "id").json) == 1000
    error = direct.summarize(content + "100" + ",1" * 10, "--by", "id").error
    assert "more than the limit of 1,000 groups" in error


def test_control_characters_do_not_reach_the_terminal(direct):
    Path("data").write_text('k\x1b[2J,n\x07\n"a\x1b]0;\r\x9b\u202e",1\n', "utf-8", newline="")
    table = direct("summarize", "data", "--by", 1).stdout
    assert r"a\x1b]0;\r\x9b\u202e" in table
    others = direct("summarize", "data", "--by", 1, "--json"), direct("summarize", "data", "-c", 9)
    for output in (table, others[0].stdout, others[1].error):
        assert "n\\" in output
        assert output.replace("\n", "").isprintable()


@posix_only
def test_closed_pipe_is_quiet(executable, direct):
    direct.summarize("1\n2\n", "--save", "in")
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        words = [executable, "merge", "in", "--save", "kept"]
        done = subprocess.run(words, stdout=pipe, stderr=subprocess.PIPE, timeout=120)
    assert (done.returncode, done.stderr) == (141, b"")
    assert Path("kept").exists()


@posix_only
@pytest.mark.parametrize("words", ["summarize data --save out", "convert in out --to native"])
def test_failed_write_leaves_the_old_file(direct, words):
    import resource

    direct.summarize("\n".join(map(str, range(1000))), "--save", "in")
    Path("out").write_text("old")
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (99, hard))
    try:
        outcome = direct(*words.split())
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))
    assert "cannot write out" in outcome.error
    assert Path("out").read_text() == "old"
    assert sorted(os.listdir()) == ["data", "in", "out"]


def test_without_the_extras(installed, direct, monkeypatch):
    direct.summarize("k,n\na,1\n", "--save", "plain")
    direct.summarize(
        "k,n\n" + "".join(f"{k},1\n" for k in range(2500)), "--by", "k", "--save", "many"
    )
    commands = ["merge plain", "merge many --csv", "convert plain - --to postgres-text", "bounds 9"]
    code = f"""if True:
        import sys
        sys.modules["pyarrow"] = None
        from cytdigest._cli import main
        assert [main(words.split()) for words in {commands}] == [0] * 4
        sys.exit(main())
    """
    outcome = installed("summarize", "data", program=(sys.executable, "-c", code))
    assert direct("merge", "many", "--csv").stdout in outcome.stdout.replace(os.linesep, "\n")
    (line,) = outcome.stderr.splitlines()
    assert (outcome.status, "pip install 'cytdigest[cli]'" in line) == (1, True)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install 'cytdigest[plot]'" in direct("summarize", "data", "--plot", "a.png").error
