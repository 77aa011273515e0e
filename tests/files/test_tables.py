"""Delimited text as people save it. In the samples, / stands for a line end."""

import pandas
import pytest

from rtgo_jax import InputError, ReadWarning, load

CLEAN = "Job,Cut,Weld,Paint\nFrame,1200,4.5,3\nDoor,7,2,8\nLid,3,9,4\nBase,6,1,5\n"
TIMES = [[1200, 4.5, 3], [7, 2, 8], [3, 9, 4], [6, 1, 5]]
JOBS, MACHINES = ("Frame", "Door", "Lid", "Base"), ("Cut", "Weld", "Paint")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def with_column(*cells, first=False):
    pairs = zip(CLEAN.splitlines(), cells, strict=True)
    return "\n".join(f"{cell},{line}" if first else f"{line},{cell}" for line, cell in pairs)


def lines(text):
    return text.replace(" / ", "\n")


SAVED = {
    "mark": CLEAN.encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "quoted decimal commas": CLEAN.replace("4.5", '"4,5"'),
    "thousands points": GERMAN.replace("1200", "1.200"),
    "thousands spaces": GERMAN.replace("1200", "1\xa0200"),
    "thousands commas": CLEAN.replace("1200", '"1,200"'),
    "full-width digits": CLEAN.replace("12", "\uff11\uff12"),
    "exponent": CLEAN.replace("1200", "1.2E+03"),
    "spaces": CLEAN.replace(",", " , "),
    "only spaces": CLEAN.replace(",", "  "),
    "only spaces, decimal commas": GERMAN.replace(";", " "),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Line 3, week 12\n\n" + CLEAN,
    "export details": "Exported,2024-01-05\nBy,Ann\n,,,\n" + CLEAN,
    "group header": ",Shop,Shop,Finish\n" + CLEAN,
    "units": CLEAN.replace("Paint\n", "Paint\n,min,(min),[min]\n"),
    "no units": CLEAN.replace("Paint\n", "Paint\n-,-,-,-\n"),
    "no units and no name": CLEAN.replace("Paint\n", "Paint\n,-,-,-\n"),
    "empty rows": CLEAN.replace("\nLid", "\n\n  \n,,,\nLid") + ",,,\n",
    "empty margins": "\n".join(f",{line}," for line in CLEAN.splitlines()),
    "fence": f"```csv\n{CLEAN}```\n",
    "comment and footer": CLEAN.replace("Lid", "# urgent\nLid") + "\nPrinted on Monday\n",
    "total row": CLEAN + "Total,1216,16.5,20\n",
    "unnamed total row": CLEAN + ",1216,16.5,20\n",
    "total column": with_column("Total (min)", 1207.5, 17, 16, 12),
    "wordy total column": with_column("Total for the line", 1207.5, 17, 16, 12),
    "notes": with_column("Notes", "rush", "", 7, ""),
    "text column": with_column("Colour", "red", "red", "blue", "grey"),
    "pandas index": with_column("", 0, 1, 5, 7, first=True),
    "pandas index, saved twice": with_column("Unnamed: 0", 0, 1, 2, 3, first=True),
    "numbers": with_column("No.", 1, 2, 3, 4, first=True),
    "r row names": CLEAN.removeprefix("Job,"),
    "r row names and text": with_column("Size", "S", "L", "L", "XL").removeprefix("Job,"),
    "transposed": lines("Machine,Frame,Door,Lid,Base / Cut,1200,7,3,6 / Weld,4.5,2,9,1 / Paint,3,8,4,5"),
    "names last": lines("Cut,Weld,Paint,Job / 1200,4.5,3,Frame / 7,2,8,Door / 3,9,4,Lid / 6,1,5,Base"),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_saved_file_gives_the_clean_problem(write, way):
    problem = load(write(SAVED[way], "line.CSV"))
    assert (problem.times.tolist(), problem.jobs, problem.machines) == (TIMES, JOBS, MACHINES)


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("Tür groß", "cp1252"),
        ("Рама", "cp1251"),
        ("フレーム", "cp932"),
        ("자동차 문짝", "cp949"),
        ("左侧支架", "gbk"),
        ("车门盖板", "gbk"),  # these bytes are Korean syllables too
        ("法兰", "gbk"),
        ("钣金件", "gbk"),
        ("门", "gbk"),
        ("의자", "cp949"),
        ("PRODUÇÃO", "cp1252"),
    ],
)
def test_code_pages_are_read_and_named(write, name, page):
    problem = load(write(CLEAN.replace("Frame", name).encode(page)))
    assert (problem.jobs[0], problem.times.tolist()) == (name, TIMES)
    assert f"text read as {page}" in problem.note


def test_an_unclear_code_page_needs_the_option(write):
    path = write(CLEAN.replace("Frame", "Zażółć").encode("cp1250"))
    with pytest.raises(InputError, match=r"line 2 .*--encoding"):
        load(path)
    assert load(path, encoding="cp1250").jobs[0] == "Zażółć"


def test_names_are_tidied(write):
    text = lines('Job,M1 / "a\nb",1 / e\u0301\xa0x\0,2 / \x1b[32mgo\x1b[0m,4 / go,9 / 007,5 / =1+1,6')
    assert load(write(text)).jobs == ("a b", "é x", "go", "go (2)", "007", "=1+1")


def test_the_note_says_what_was_read(write):
    note = load(write("Title\n" + GERMAN + "Summe;1216;16,5;20\n")).note
    assert note == (
        "4 jobs × 3 machines (Cut, Weld, Paint), jobs in rows, names from column Job, "
        "skipped 1 row above the table, left out row 7 (Summe), decimal commas"
    )


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("5,3 / 7,2 / 4,9 / 6,6 / 8,4", [[5, 3], [7, 2], [4, 9], [6, 6], [8, 4]]),
        ("Job,1,2,3 / A,5,3,1 / B,7,2,2", [[5, 3, 1], [7, 2, 2]]),
        ("Machine,101,205 / A,5,3 / B,7,2", [[5, 7], [3, 2]]),
        ("Job,M1,M2 / 17,5,3 / 4,7,2", [[5, 3], [7, 2]]),
        (",J1,J2 / a,5,3 / b,7,2 / c,1,1", [[5, 7, 1], [3, 2, 1]]),
        ("M1,M2 / 1,5 / 2,7 / 3,1", [[1, 5], [2, 7], [3, 1]]),
        ("1,5,3 / 2,7,2 / 3,1,1 / 4,9,9 / 5,2,6", [[5, 3], [7, 2], [1, 1], [9, 9], [2, 6]]),
        (",M1,M2 / Part,5,3 / Door,7,2", [[5, 3], [7, 2]]),
        ("Job,Cut,Label / A,5,3 / B,7,2", [[5, 3], [7, 2]]),
        ("Job,M1,M2 / Total care,5,3 / B,7,2", [[5, 3], [7, 2]]),
        ("Job,M1,M2 / J1,1,3 / J2,2,2 / J3,3,5", [[1, 3], [2, 2], [3, 5]]),
        ("2,3 / 5,3,1 / 7,2,2", [[5, 3, 1], [7, 2, 2]]),
        ("3,2 / 5,3,1 / 7,2,2", [[5, 7], [3, 2], [1, 2]]),
        ("Job,M1 / A,1.250", [[1.25]]),
        ("Job,M1,M2 / A,0,0 / B,0,0", [[0, 0], [0, 0]]),
        (f"Job,M1,M2 / A,{2**53 + 1},2.0", [[2**53 + 1, 2]]),
        ("7", [[7]]),
    ],
)
def test_evidence_decides_it(write, text, times):
    assert load(write(lines(text))).times.tolist() == times


@pytest.mark.parametrize(
    ("text", "option", "value", "times"),
    [
        ("5,3 / 7,2 / 4,9", "jobs_in", "columns", [[5, 7, 4], [3, 2, 9]]),
        ("5,3,1 / 7,2,2", "jobs_in", "columns", [[5, 7], [3, 2], [1, 2]]),
        ("1,2 / 5,3 / 7,2 / 4,9", "header", True, [[5, 3], [7, 2], [4, 9]]),
        ("1,2 / 5,3 / 7,2 / 4,9", "header", False, [[1, 2], [5, 3], [7, 2], [4, 9]]),
        ("Part,5,3 / Door,7,2 / Lid,4,9", "header", "no", [[5, 3], [7, 2], [4, 9]]),
        ("1,5 / 2,7 / 3,1", "names", True, [[5], [7], [1]]),
        ("3,2 / 5,3 / 7,2 / 4,9", "header", True, [[5, 3], [7, 2], [4, 9]]),
        ("1,5 / 2,7 / 3,1", "names", False, [[1, 5], [2, 7], [3, 1]]),
        ("WO,M1,M2 / 70412,5,3 / 70388,7,2 / 70501,1,1", "names", True, [[5, 3], [7, 2], [1, 1]]),
        ("5,3 / 7,2 / 1,1 / 13,6", "totals", "row", [[5, 3], [7, 2], [1, 1]]),
        ("5,3 / 7,2 / 12,5", "totals", "none", [[5, 3], [7, 2], [12, 5]]),
        ("Job,a,b,c / A,5,3,8 / B,7,2,9", "totals", "column", [[5, 3], [7, 2]]),
        ("Job;M1;M2 / A;1.200;3", "decimal", "comma", [[1200, 3]]),
        ("Job;M1;M2 / A;1,200;3", "decimal", ",", [[1.2, 3]]),
        ("Job,M1,Unit price / A,5,30", "ignore", "unit price", [[5]]),
        ("Job,M1,Width,M2 / A,5,30,2", "columns", ["M2", 2], [[2, 5]]),
        ("Job,M1,M2 / A,5, / B,-,2", "empty", "zero", [[5, 0], [0, 2]]),
        ("Job,M1,M2 / A,0,3 / B,7,0", "kind", "flowshop", [[0, 3], [7, 0]]),
        ("4,3 / 7,1 /  / 2,8 / 6,5", "kind", "flowshop", [[4, 3], [7, 1], [2, 8], [6, 5]]),
        ("Part,5.5,3 / Door,7,2 / Lid,4,9", "header", "no", [[5.5, 3], [7, 2], [4, 9]]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(only because there are more rows|sets it apart)")
def test_an_ambiguity_is_refused_and_its_option_decides_it(write, text, option, value, times):
    path = write(lines(text))
    with pytest.raises(InputError, match=rf"{option}=.*--{option.replace('_', '-')}"):
        load(path, strict=True)
    assert load(path, **{option: value}).times.tolist() == times


@pytest.mark.parametrize("cell", ["", "n/a", "NaN", "inf", "#DIV/0!", "ca. 5", "-2", "1e999", "1_0", "5 min"])
@pytest.mark.parametrize(
    ("old", "place"), [("1200", r"2, column 2 \(Cut\)"), ("5\n", r"5, column 4 \(Paint\)")]
)
def test_a_bad_cell_is_reported_with_its_place(write, cell, old, place):
    with pytest.raises(InputError, match=rf"data\.csv: row {place} is"):
        load(write(CLEAN.replace(f",{old}", f",{cell}" + "\n" * old.endswith("\n"))))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("Job,Cut\n", "no rows of numbers"),
        (CLEAN.replace("1200,4.5,3", ",,"), "row 2, column 2"),
        (CLEAN.replace("1200,4.5,3", "x,y,z"), "row 2, column 2"),
        (CLEAN.replace("6,1,5", ",,"), "row 5, column 2"),
        (CLEAN[:-3], "row 5, column 4"),
        (CLEAN.replace("4.5", "4,5"), "row 2 has a number in column 5"),
        (CLEAN.replace("Door", '"Door'), "line 3 opens a quotation mark"),
        (GERMAN.replace(";8", ";8.5"), "decimal point, but .* decimal comma"),
        (with_column("Dry", "5 min", "6 min", "1 h", "2 h"), "row 2, column 5"),
        (lines("n/a,3 / 7,2 / 4,9"), "row 1, column 1"),
        (lines("Job,M1,,Job,M1 / A,1,,C,5 / B,2,,D,7"), "side by side"),
        (bytes(range(256)), "not a text file"),
        (b"\xd0\xcf\x11\xe0" + bytes(20), r"old \.xls"),
        (b"PK\x03\x04" + bytes(20), "damaged"),
    ],
)
def test_faults(write, content, message):
    with pytest.raises(InputError, match=message):
        load(write(content))


def test_tables_past_the_limits_are_refused(write):
    for content in ("5,3\n" * 10_001, "5,3\n" * 50_000, "5," * 20_000):
        with pytest.raises(InputError, match="too large"):
            load(write(content))
    with write("").open("wb") as stream:
        stream.truncate(2**30 + 1)  # sparse, so it takes no room
    with pytest.raises(InputError, match="too large"):
        load(stream.name)


FLOW = [[0, 5, 2], [1, 0, 3], [4, 6, 0]]
LINE = "0,1,2,3 / 1,0,1,2 / 2,1,0,1 / 3,2,1,0"


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0,5,2 / 1,0,3 / 4,6,0", None),
        ("3 / 0 5 2 / 1 0 3 / 4 6 0", None),
        ("0,1,2 / 0,5,2 / 1,0,3 / 4,6,0", None),
        ("1,0,5,2 / 2,1,0,3 / 3,4,6,0", "123"),
        (",1,2,3 / 1,0,5,2 / 2,1,0,3 / 3,4,6,0", "123"),
        (",7,4,9 / 7,0,5,2 / 4,1,0,3 / 9,4,6,0", "749"),
        ("A,B,C / 0,5,2 / 1,0,3 / 4,6,0", "ABC"),
        (",A,B,C / 0,0,5,2 / 1,1,0,3 / 2,4,6,0", "ABC"),
        ("Trips / ,c,a,b / A,2,0,5 / B,3,1,0 / C,0,4,6", "ABC"),
        (",A,B,C / A,-,5,2 / B,1,,3 / C,4,6,-", "ABC"),
        (",A,B,C,Total / A,0,5,2,7 / B,1,0,3,4 / C,4,6,0,10 / Total,5,11,5,21", "ABC"),
    ],
)
def test_a_qap_in_two_files(write, text, names):
    problem = load(write(lines(text)), write(lines(LINE), "line.csv"))
    assert (problem.flow.tolist(), problem.facilities) == (FLOW, names and tuple(names))
    assert problem.distance[0].tolist() == [0, 1, 2, 3]  # it counts up, but is no header


@pytest.mark.parametrize(
    "text",
    [
        "0,5,2 / 1,0,3 / 4,6,0 /  / 0,7,8 / 7,0,9 / 8,9,0",
        "3 / 0,5,2 / 1,0,3 / 4,6,0 / 0,7,8 / 7,0,9 / 8,9,0",
        "Distance / ,X,Y,Z / X,0,7,8 / Y,7,0,9 / Z,8,9,0 / Flow / ,A,B,C / A,0,5,2 / B,1,0,3 / C,4,6,0",
    ],
)
def test_a_qap_in_one_file(write, text):
    problem = load(write(lines(text)))
    assert (problem.flow.tolist(), problem.distance[0].tolist()) == (FLOW, [0, 7, 8])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",A,B / A,0,1 / X,1,0", "'X' is on one side only"),
        (",A,A / A,0,1 / A,1,0", "appears 2 times"),
        (",A,B,C / A,0,1,2 / B,,0,3 / C,,,0", r"row 3, column 2 \(A\) is empty"),
        (LINE[:-10], "must be square"),
        ("From,1,2,3 / 3,0,1,2 / 1,1,0,3 / 7,2,3,0", "one side only"),
    ],
)
def test_faults_of_a_qap(write, text, message):
    with pytest.raises(InputError, match=message):
        load(write(lines(text)), write(lines(LINE), "line.csv"))


def test_swapped_files_are_refused(write):
    with pytest.raises(InputError, match="flows come first"):
        load(write(lines(LINE), "distances.csv"), write(lines(LINE), "flows.csv"))


@pytest.mark.parametrize("index", [None, JOBS, [11, 4, 7, 9]])
@pytest.mark.parametrize("columns", [None, MACHINES])
@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_what_pandas_writes(tmp_path, index, columns, suffix):
    frame, path = pandas.DataFrame(TIMES, index, columns), tmp_path / f"frame{suffix}"
    (frame.to_csv if suffix == ".csv" else frame.to_excel)(path)
    problem = load(path, jobs_in=None if columns else "rows")
    assert (problem.times.tolist(), problem.machines) == (TIMES, columns)
    assert problem.jobs == (index and tuple(map(str, index)))


@pytest.mark.parametrize("foot", ["\nCapacity,480,480,480", "Average,4,4,5\nMin,3,1,3\nMax,1200,9,8"])
def test_summary_rows_are_no_jobs(foot, tmp_path):
    (tmp_path / "t.csv").write_text(CLEAN + foot)
    with pytest.warns(ReadWarning, match="left out as a summary"):
        assert load(tmp_path / "t.csv").times.tolist() == TIMES


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN + "Max,1200,9,8", "may be a summary"),
        (CLEAN.replace("Cut,Weld", "Cut (min),Weld (h)"), "different units"),
        (CLEAN.replace("Paint\n", "Paint\n,min,h,\n"), "different units"),
        (CLEAN.replace("Job,Cut,Weld,Paint", "Model,10,20,30"), "header of numbers"),
    ],
)
def test_doubtful_rows_and_mixed_units_are_refused(text, cause, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        load(tmp_path / "t.csv")


def test_numbered_columns_in_another_order_than_the_rows(tmp_path):
    (tmp_path / "f.csv").write_text(",3,1,2\n1,9,0,2\n2,1,4,0\n3,0,3,7\n")
    assert load(tmp_path / "f.csv", tmp_path / "f.csv").flow.tolist() == [[0, 2, 9], [4, 0, 1], [3, 7, 0]]
