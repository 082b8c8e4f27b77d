import pytest

from openmbox import CsvRide, Outputs, RideError

HEADER = "time_ms,x_mm,y_mm,dout"
ROWS = "0,0.5,-1.25,0\n500,12.5,0,3\n1500,20,1.125,0\n"
PLAIN = f"{HEADER}\n{ROWS}"
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")
CHINESE = f"过山车 第1段\n时间(毫秒),X轴(毫米),2轴(毫米),dout\n{ROWS}"
EXPECTED = [(0, [0.5, -1.25], 0), (500, [12.5, 0], 3), (1500, [20, 1.125], 0)]


@pytest.fixture
def read(tmp_path):
    def read_content(content, **options):
        path = tmp_path / "ride.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return [(p.time_ms, p.positions, p.outputs.dout) for p in CsvRide(path, **options).points()]

    return read_content


SAME_RIDE = {
    "plain": PLAIN,
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "gbk": CHINESE.encode("gbk"),
    "chinese utf-8": CHINESE,
    "cp1252 title": f"Achterbahn für Köln\n{PLAIN}".encode("cp1252"),
    "full-width": PLAIN.replace(",", "\uff0c").replace("-", "\u2212").replace("5", "\uff15"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "grouped thousands": EUROPEAN.replace("1500", "1.500,0"),
    "sep line": f"sep=;\n{EUROPEAN}",
    "quoted decimal commas": "\n".join(
        '"' + line.replace(";", '","') + '"' for line in EUROPEAN.splitlines()
    ),
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",", "   "),
    "padded": PLAIN.replace(",", " ,\xa0 "),
    "title": f"Ride 3,,,\n\n{PLAIN}",
    "titles that begin with a number": f"2026 summer show\nSeats\n4, front row\n{PLAIN}",
    "blank lines": PLAIN.replace("\n", "\n\n,,,\n"),
    "comments": f"# {HEADER}\n" + ROWS.replace("\n500", "\n#250,9,9,0\n# half way, 1\n500"),
    "trailing delimiters": PLAIN.replace("\n", ",\n"),
    "spelt out": f"Time (ms),X [mm],Axis 2 / mm,DOUT\n{ROWS}",
    "units row": f"time,x,y_mm,dout\nms,mm,mm,\n{ROWS}",
    "remarks": f"{HEADER},Remarks\n" + ROWS.replace(",3\n", ',3,"drop, then wind"\n'),
    "row numbers": ",y_mm,time_s,x_mm,dout\n0,-1.25,7,0.5,0\n1,0,7.5,12.5,0x3\n2,1.125,8.5,2e1,0.0",
}


@pytest.mark.parametrize("form", SAME_RIDE)
def test_files_as_people_save_them(read, form):
    assert read(SAME_RIDE[form]) == EXPECTED


def test_options_stand_in_for_a_header(read):
    assert read(ROWS, columns=HEADER.split(",")) == EXPECTED
    assert read(f"a,b,c,d\n{ROWS}", columns=HEADER.split(",")) == EXPECTED
    assert read("My ride\n0,1,2\n0.5,3,4", time_unit="s", unit="mm") == [(0, [1, 2], 0), (500, [3, 4], 0)]


def test_the_decimal_option_settles_thousands(read):
    doubtful = "time_ms;x_pulse\n0;0\n10;1.250"
    assert read(doubtful, decimal_mark=",")[1][1] == [1250]
    assert read(doubtful, decimal_mark=".")[1][1] == [1.25]


def test_axes_units_and_outputs(tmp_path):
    (tmp_path / "r.csv").write_text("w_pulse,time_s,z_mm,dac2,ext_dout,dac1\n5,0,6,-7,8,9")
    ride = CsvRide(tmp_path / "r.csv")
    (point,) = ride.points()
    assert (ride.axes, ride.units, point.positions) == ((3, 6), ("mm", "pulse"), [6, 5])
    assert point.outputs == Outputs(0, 9, -7, 8)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ROWS, "line 1: column 'time' needs a unit"),
        ("time_s,x\n0,1", "line 1: column 'x' needs a unit"),
        ("time_s,x_mm,y_mn\n0,1,2", "line 1: column 3, 'y_mn', is not known"),
        ("time_s,x_mm,axis1_mm\n0,1,2", "line 1: column 'axis1_mm' repeats"),
        ("x_mm,y_mm\n0,1", "line 1: a ride needs a time column"),
        ("time_ms;x_pulse\n0;0\n10;1.250", "line 3: '1.250' could be a decimal or thousands"),
        ("time_ms;x_mm\n0;0,5\n10;1.250", "line 3: .*'1.250' could be a decimal or thousands"),
        ("time_ms;x_mm\n0;0,5\n10;1.25", "line 3: .*'1.25' is not a number"),
        (PLAIN.replace("12.5", "12,5"), "line 3: expected 4 cells, found 5"),
        (PLAIN[:-9], "line 4: expected 4 cells, found 2"),
        (PLAIN.replace("12.5", ""), "line 3: in column 'x_mm', the cell is empty"),
        *(
            (PLAIN.replace("12.5", cell), "line 3: in column 'x_mm'")
            for cell in ("nan", "inf", "1_0", "1e999")
        ),
        (PLAIN.replace("\n0,", "\n#VALUE!,"), "line 2: .*'#VALUE!' is not a number"),
        (PLAIN.replace("\n500,", "\n#N/A,"), "line 3: .*'#N/A' is not a number"),
        (f"{HEADER}\nto do\n{ROWS}", "line 2: expected 4 cells"),
        (f"0,1,2,0\n{PLAIN}", "line 1: column 'time' needs a unit"),
        (PLAIN + PLAIN, "line 5: .*'time_ms' is not a number"),
        (PLAIN.replace("1500", "500"), "line 4: the time must be"),
        (PLAIN.replace("1500", "86400001"), "line 4: a ride lasts 24 hours at most"),
        (PLAIN.replace(",3\n", ",1.5\n"), "line 3: dout takes a whole number"),
        (PLAIN.replace(",3\n", ",65536\n"), "line 3: dout takes 0..65535"),
        (PLAIN + "9" * 5000, "line 5: longer than 4096"),
        (PLAIN.encode().replace(b"12.5", b"1\xff.5"), "line 3"),
        (b"PK\x03\x04 a workbook", "save it as CSV"),
        (HEADER, "no rows"),
        ("", "no rows"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_broken_or_ambiguous_file_is_refused_with_its_line(read, content, message):
    with pytest.raises(RideError, match=message):
        read(content)


def test_an_option_may_not_contradict_the_header(read):
    with pytest.raises(RideError, match="'x_mm' is in mm, but --unit says pulse"):
        read(PLAIN, unit="pulse")
