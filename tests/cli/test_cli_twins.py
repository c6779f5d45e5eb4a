"""Each quick reader against its plain twin, and results against the size of the passages."""

import json
import random
from pathlib import Path

import numpy as np
import pytest

pa = pytest.importorskip("pyarrow")

from cytdigest._cli.readers import delimited, json_lines, numbers, text  # noqa: E402
from cytdigest._cli.readers.cells import MISSING  # noqa: E402
from cytdigest._cli.readers.layout import Layout  # noqa: E402
from cytdigest._cli.readers.records import NO_DELIMITER, Dialect  # noqa: E402

CELLS = ["1", "2.5", "x"] * 3
CELLS += [
    "",
    " ",
    "\t",
    " 7",
    '""',
    '" "',
    '"a,b"',
    '"a\nb"',
    '"a""b"',
    '5"',
    '"',
    "# a",
    "#1",
    "#a",
    "#",
]


def trimmed(batch):
    return {
        name: [(cell or "").strip() for cell in cells.to_pylist()]
        for name, cells in batch.columns.items()
    }


@pytest.mark.parametrize("quotes", [True, False])
@pytest.mark.parametrize("delimiter", [",", "\t", " ", NO_DELIMITER])
def test_splitting(delimiter, quotes):
    choose, taken = random.Random(0), 0
    names = ["a"] if delimiter == NO_DELIMITER else ["a", "b"]
    layout = Layout("data", Dialect(delimiter, quotes), names, 1)
    for _ in range(250):
        rows = (delimiter.join(choose.choices(CELLS, k=len(names))) for _ in range(2))
        data = "".join(row + choose.choice(["\n", "\r\n", "\r", "\n\n"]) for row in rows).encode()
        passage, wanted = text.Passage(data, 1, text.count_lines(data)), [choose.choice(names)]
        if quick := delimited.split_quickly(passage, layout, wanted):
            plain = delimited.split_plainly(passage, layout, wanted)
            assert (quick.rows, trimmed(quick), []) == (plain.rows, trimmed(plain), plain.malformed)
            taken += 1
    assert taken > 10


@pytest.mark.parametrize("mark", [None, ".", ","])
def test_parsing_numbers(mark):
    choose, taken = random.Random(0), 0
    pieces = [*"0123456789" * 2, *".,.,-+eE x_'", "234", "NA", "nan", "inf", "null", "(1)"]
    for _ in range(300):
        cells = pa.array(["".join(choose.choices(pieces, k=choose.randint(1, 4))), None])
        parser = numbers.NumberParser(mark, MISSING, lambda: None)
        if (quick := parser.parse_quickly(cells)) is not None:
            quick = np.where(np.isinf(quick), np.inf, quick)
            plain = parser.parse_fully(cells, str)
            np.testing.assert_array_equal(
                quick, np.where(np.isinf(plain), np.inf, plain), str(cells)
            )
            taken += 1
    assert taken > 75


@pytest.mark.parametrize("asked", [(), ("-c", "n"), ("-c", "in.n", "--by", "k")])
@pytest.mark.parametrize("seed", range(1, 3))
def test_json(direct, monkeypatch, seed, asked):
    choose = random.Random(seed)

    def record(i):
        # A list or an object in place of a value can end the quick way for good, so they come late.
        rare = [None, 2.5, "3", "NA", "x", True, 10**20, float("nan"), 1.0, -0.0]
        late = [[1], {"n": 1}] * 2 if i >= 100 else []

        def value(usual):
            return choose.choice(rare + late) if choose.random() < 0.04 else usual

        inner = {"n": value(i % 7)}
        return {"k": value(i % 3), "n": value(i), "in": value(inner) if late else inner}

    records = map(record, range(200))
    content = "".join(json.dumps(record) + "\n" for record in records)
    monkeypatch.setattr(text, "CHUNK_BYTES", 200)
    split, taken = json_lines.JsonLinesTable.split_quickly, []
    monkeypatch.setattr(
        json_lines.JsonLinesTable, "split_quickly", lambda *x: taken.append(split(*x)) or taken[-1]
    )
    quick = direct.summarize(content, "--skip-invalid", *asked)
    assert any(taken)
    monkeypatch.setattr(json_lines.JsonLinesTable, "split_quickly", lambda *_: None)
    plain = direct.summarize(content, "--skip-invalid", *asked)
    assert (quick.json, quick.stderr) == (plain.json, plain.stderr)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("chunk_bytes", [7, 64, 1001])
def test_passages_may_end_anywhere(direct, monkeypatch, chunk_bytes, encoding):
    choose = random.Random(chunk_bytes)
    notes = ["é", '"a\r\n9,9\n"', '"say ""é"""', '5" nail', "", ' "x,y"']
    rows = [
        f"{choose.choice(notes)},{n}" + choose.choice(["\r\n", "\n", "\r\n,\r"]) for n in range(99)
    ]
    content = "note,n\r\n" + "".join(rows)
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk_bytes)
    outcome = direct.summarize(content.encode(encoding), "-c", "n")
    assert outcome.pick("count", "missing", "mean") == [(99, 0, pytest.approx(49))]
    Path("bad").write_bytes((content + "x,oops").encode(encoding))
    line = len(content.splitlines()) + 1
    assert f"line {line}: 'oops'" in direct("summarize", "bad", "-c", "n").error
