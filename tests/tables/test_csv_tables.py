import tracemalloc

import numpy as np
import pytest

from receiver import Cell, InputError
from receiver.tables import csv_rows, read_table

TABLE = [[1 + 2j, -0.5j], [3, 1e-3 - 4j]]
COLUMN = [[1.5], [2e-9], [3]]


@pytest.fixture
def read(tmp_path):
    def read(text=None, encoding="utf-8"):
        if text is not None:
            (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return read_table(tmp_path, "t.csv", "rx_power", lambda shape: None).tolist()

    return read


@pytest.mark.parametrize("delimiter", [",", ";", " ", "\t", ", "])
@pytest.mark.parametrize("header", ["", "made by numpy"])
def test_what_numpy_writes(read, tmp_path, delimiter, header):
    np.savetxt(tmp_path / "t.csv", TABLE, delimiter=delimiter, header=header)
    assert read() == TABLE


@pytest.mark.parametrize(
    "text",
    [
        "1+2i,0-0.5i\n3+0i,0.001-4i\n",
        "   1.0000 + 2.0000i   0.0000 - 0.5000i\n   3.0000 + 0.0000i   0.0010 - 4.0000i\n",
        "(1+2j),(0+-0.5j)\r3,(1E-03-4J)",
        "sep=;\r\n1+2i;-0,5i\r\n;\r\n3;0,001-4i\r\n;\r\n",
        '"1+2i","-0,5i",\n"3","0,001-4i",\n',
        "Preambles; site 4, north, 2026\n\ns0,s1\n1 + 2*i,\N{MINUS SIGN}0.5i\n3,0.001-4i",
        ",0,1\n0,(1+2j),-0.5j\n1,(3+0j),(0.001-4j)\n",
        "0,1\n(1+2j),-0.5j\n(3+0j),(0.001-4j)\n",
        "Device,1,2\n1,1+2i,-0.5i\n2,3,0.001-4i\n",
        "name,a,b\nmeter,1+2i,-0.5i\nvalve,3,0.001-4i\n",
        ",,\n,1+2i,-0.5i\n,3,0.001-4i\n",
        "s0,s1,note\n1+2i,-0.5i,checked\n3,0.001-4i,new\n",
        "I0,Q0,I1,Q1\n1,2,0,-0.5\n3,0,0.001,-4\n",
        "i,q,i,q\n1,2,0,-0.5\n3,0,0.001,-4\n",
        "r0,i0,r1,i1\n1,2,0,-0.5\n3,0,0.001,-4\n",
        "re0,im0,re1,im1\nV,V,V,V\n1,2,0,-0.5\n3,0,0.001,-4\n",
        "id,re0,im0,re1,im1,note\n,[mV],[mV],[mV],[mV],\n0,1,2,0,-0.5,new\n1,3,0,0.001,-4,\n",
        "s0,,s1,\nre,im,re,im\n1,2,0,-0.5\n3,0,0.001,-4\n",
        "# re0,im0,re1,im1\n1 2 0 -0.5\n3 0 0.001 -4\n",
        '"re0" "im0" "re1" "im1"\n"1" 1 2 0 -0.5\n"2" 3 0 0.001 -4\n',
        '"first\nsymbol","second\n\n2",note\n1+2i,-0.5i,"moved,\n3,4"\n3,0.001-4i,new\n',
        'The 5" dish, "north\n1+2i,-0.5i\n3,0.001-4i\n',
        "```csv\n1+2i,-0.5i\n3,0.001-4i\n```\n",
        "| id | a | b |\n|---|:-:|--:|\n| 0 | 1+2i | -0.5i |\n| 1 | 3 | 0.001-4i |\n",
        "s0,s1,note\n1+2i,-0.5i,was moved\n3,0.001-4i,\n",
        "#,a,b\n1,1+2i,-0.5i\n2,3,0.001-4i\n",
    ],
)
def test_tables_as_people_save_them(read, text, caplog):
    assert read(text) == TABLE
    assert not caplog.records


SIGNS = np.random.default_rng(0).choice([-1, 1], (9, 6))
SYMBOLS = "s0,s1,s2,s3,s4,s5"
SERIALS = [8812, 417, 90210, 3301, 77, 5150, 1999, 640, 2718]


@pytest.mark.parametrize(
    ("header", "before", "after", "guess"),
    [
        ("0,1,2,3,4,5", None, None, "line 1 (0, 1, 2, ...) is left out as a header"),
        ("0.0E+00,1.0E+00,2.0E+00,3.0E+00,4.0E+00,5.0E+00", None, None, "left out as a header"),
        ("1,2,3,4,5,6", None, None, "left out as a header"),
        ("0.0,0.5,1.0,1.5,2.0,2.5", None, None, "left out as a header"),
        ("Preambles\n\n0,1,2,3,4,5\nV,V,V,V,V,V", None, None, "line 3"),
        (",0,1,2,3,4,5", range(9), None, ""),
        ("node,0,1,2,3,4,5", range(101, 110), None, "'101' is device 0"),
        ("0,1,2,3,4,5,6", range(101, 110), None, "left out as a header"),
        (f"node,{SYMBOLS}", range(101, 110), None, "'101' is device 0"),
        (f"Device ID,{SYMBOLS}", SERIALS, None, "'8812' is device 0"),
        (f"DevEUI,{SYMBOLS}", [f"{serial:04X}" for serial in SERIALS], None, "is device 0"),
        (f"Knoten,{SYMBOLS}", range(101, 110), None, "'Knoten' is left out"),
        (f"{SYMBOLS},distance", None, np.linspace(2, 9, 9), "'distance' is left out"),
        ("Knoten,a,b,c,d,e,f", range(101, 110), None, "column 1 (101, 102, 103, ...) is left out"),
        ("", range(9), None, "column 1"),
        ("", SERIALS, None, "column 1"),
        ("", None, range(9), "column 7"),
    ],
)
def test_numbers_that_are_no_symbols_are_left_out_and_a_guess_is_stated(
    read, header, before, after, guess, caplog
):
    columns = [column for column in (before, *SIGNS.T, after) if column is not None]
    rows = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
    assert read("\n".join([header, *rows])) == SIGNS.tolist()
    assert guess in caplog.text and bool(guess) == bool(caplog.records)


def test_a_row_of_totals_is_no_device(read, caplog):
    assert read("name,power\na,1.5\nb,2e-9\nc,3\nTotal,4.5") == COLUMN
    assert "line 5 is left out" in caplog.text


def write_cell(folder, **tables):
    for key, text in tables.items():
        (folder / f"{key}.csv").write_text(text)
    lines = [f'{key} = "{key}.csv"' for key in tables]
    (folder / "cell.toml").write_text("\n".join(["antennas = 2", "max_delay = 0", *lines]))
    return folder / "cell.toml"


def test_an_empty_line_is_named_when_a_power_is_missing(tmp_path):
    with pytest.raises(InputError, match=r"2 values for 3 devices.*line 3 is empty"):
        Cell.load(write_cell(tmp_path, preambles="1,1\n1,-1\n1,i", rx_power='power\n1\n""\n3\n'))


def test_one_table_can_hold_the_preambles_and_the_powers(tmp_path):
    text = "id,rx_power,s0,s1,s2\n0,0.5,1,1,1\n1,0.25,1,-1,1\n"
    cell = Cell.load(write_cell(tmp_path, preambles=text, rx_power=text))
    assert cell.preambles.tolist() == [[1, 1, 1], [1, -1, 1]] and cell.rx_power.tolist() == [0.5, 0.25]


def test_a_table_past_the_limit_is_refused_before_it_is_split(tmp_path, monkeypatch):
    monkeypatch.setattr(csv_rows, "_JUDGED_CELLS", 2**12)
    path = write_cell(tmp_path, preambles=("-1," * 1100 + "\n") * 3000)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="1100 symbols each, over the limit"):
            Cell.load(path)
        assert tracemalloc.get_traced_memory()[1] < 3 * (tmp_path / "preambles.csv").stat().st_size
    finally:
        tracemalloc.stop()


def test_rows_past_those_that_show_the_layout_are_read_and_checked(read, monkeypatch):
    monkeypatch.setattr(csv_rows, "_JUDGED_CELLS", 10)
    text = "id,a,b\n" + "".join(f"{row},{row / 2},-1\n" for row in range(20))
    assert read(text) == [[row / 2, -1] for row in range(20)]
    for last, message in (
        ("20,1", "line 22 has 2 values"),
        ("20,1,x", "line 22: 'x'"),
        ("7,1,1", "count up"),
    ):
        with pytest.raises(InputError, match=message):
            read(text + last)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(read, encoding):
    assert read("Größe\ta\n1+2i\t-0.5i\n3\t0.001-4i\n", encoding) == TABLE


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n2e-9\n3\n",
        "rx power (W)\n1.5\n2e-9\n3\n",
        "0\n1.5\n2e-9\n3\n",
        ",0\n0,1.5\n1,2e-9\n2,3\n",
        "Rx Power,Device,distance (m),loss (dB)\n1.5,0.0,9,1\n2e-9,1.0,8,1\n3,2.0,7,1\n",
        "device;power\n0;1,5\n1;2E-09\n2;3\n",
        "power\n1,5\n2,00E-09\n3\n",
        "name,power,note\nmeter,1.5,was moved\nvalve,2e-9,\npump,3,\n",
        "power\n1,5\n2,00E-09\n3,0\n",
    ],
)
def test_columns_as_people_save_them(read, text):
    assert read(text) == COLUMN


@pytest.mark.parametrize(
    "text", ['"1,200.25","12,000",0.5', "1.200,25;12.000;0,5", "1\xa0200,25;12\xa0000;0,5"]
)
def test_thousands_marks_where_they_are_clear(read, text):
    assert read(text) == [[1200.25, 12000, 0.5]]


def test_a_first_row_of_small_whole_numbers_is_data(read):
    assert read("1,2,3\n4,5,6") == [[1, 2, 3], [4, 5, 6]]
    assert read("0\n0\n0\n1") == [[0], [0], [1]]  # only one row can be pandas' header
    assert read("1,i\n-i,1") == [[1, 1j], [-1j, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3\n4,5", "line 2 has 1 values, but line 1 has 2"),
        ("1,oops\n3,4", "line 1: 'oops' is not a number"),
        ("1x,2x,3\n3,4,5", "line 1: '1x' is not a number"),
        ("1.2.3\n4\n5", "line 1: '1.2.3' is not a number"),
        ("1,,2\n3,4,5", "line 1: an empty cell"),
        ("1,2\n#N/A,4\n5,6", "line 2: '#N/A'"),
        ("1,2\n#DIV/0!,4\n5,6", "line 2: '#DIV/0!'"),
        ("1,234;2\n3;4", "may be a decimal mark or not"),
        ("1,5;2.5\n3;4", "may be a decimal mark or not"),
        ("(0.5),1\n2,3", "with a minus sign"),
        ("n/a\n1\n2", "line 1: 'n/a'"),
        ("device,power\n0,\n1,2.5", "line 2: an empty cell in column 'power'"),
        ("device,power\n0,1\n1,2.5\n2,\n", "line 4: an empty cell in column 'power'"),
        ("name,power\nmeter,\nvalve,2.5\n", "line 2: an empty cell in column 'power'"),
        ("power\n[dBm]\n3\n4", "says dB"),
        ("id,power\n-,dBm\n0,3\n1,4", "says dB"),
        ("0,1,2,3\n3,1,0,2\n2,2,1,0", "could be a header or the first device"),
        ("first,s1,s2,s3\n1,1,-1,1\n-1,1,1,1", "'first' could hold symbols or describe"),
        ("1,1,-1,1,1\n2,1,1,1,-1", "column 1 .* could hold symbols or number"),
        ("mag0,phase0,mag1,phase1\n1,2,3,4", "come in pairs"),
        ("node,a,b\n0,1,1\n1,1,2\n3,1,3", "'node' must count up"),
        ("re0,im0,re1,im1\n1,2,3,4,5,6,7,8,9", "4 titles, but the rows have 9"),
        ("a,b,c\n1,2,\n3,4,", "'c' has no values"),
        ("s1,s10,s2\n5,6,7", "out of order"),
        ("rx_power_dBm\n3\n4", "says dB"),
        ("device,power\n2,1.5\n0,2.5", "must count up"),
        ("re0,re1,im0,im1\n1,2,3,4", "must take turns"),
        ("a,b\n", "holds no numbers"),
        ("", "empty"),
        pytest.param("1\n" * 10**6, "limit is 100000 devices", id="tall"),
        pytest.param("1," * 10**6, "limit is 100000 devices", id="wide"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
