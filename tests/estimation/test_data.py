"""Data as people save them: each form gives the clean file's series, or names the cause."""

import datetime
import re
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pytest

import hpcdsge as hd
from hpcdsge.estimation.data.formulas import Formula
from hpcdsge.estimation.data.series import series_in
from hpcdsge.estimation.data.sources import read_table
from tests.support.estimation import FREE, small_model

GDP = [3553.021, 3621.25, 3692.289, 3758.147, 3792.149, 3838.776, 3851.421, 3893.482, 3937.183]
RATE = [2.3, -0.25, 2.46, 2.72, 2.71, 2.84, 2.81, 2.91, 2.94]
QUARTERS = pd.period_range("1998Q2", periods=9, freq="Q")
CLEAN = "DATE,GDP,RATE\n" + "".join(f"{q},{g},{r}\n" for q, g, r in zip(QUARTERS, GDP, RATE, strict=True))
LINES = CLEAN.splitlines(keepends=True)
FORMULAS = {"growth": Formula.parse("400*diff(log(GDP))"), "rate": Formula.parse("RATE")}


def series_of(data, sheet=None, **options):
    return series_in(read_table(data, ["GDP", "RATE"], sheet), FORMULAS, **options)


def assert_clean(series, rows=slice(None)):
    np.testing.assert_array_equal(series.values["growth"], (400 * np.diff(np.log(GDP)))[rows])
    np.testing.assert_array_equal(series.values["rate"], RATE[1:][rows])


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "data.csv"

    return save


def dated(spell):
    return re.sub(r"\d{4}Q\d", lambda match: spell(pd.Period(match[0])), CLEAN)


def without_line(text, line):
    return "".join(own for number, own in enumerate(text.splitlines(True), 1) if number != line)


FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252 title": ("Données, trimestrielles\n\n" + CLEAN).encode("cp1252"),
    "title that is a column's name": "GDP\n" + CLEAN,
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "points for thousands": re.sub(r";3(\d{3})", r";3.\1", CLEAN.replace(",", ";").replace(".", ",")),
    "commas for thousands": re.sub(r",3(\d{3}\.\d+)", r',"3,\1"', CLEAN),
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces": "# " + CLEAN.replace(",", "   "),
    "letter case and padding": CLEAN.replace("GDP,RATE", " gdp , Rate"),
    "empty rows": CLEAN.replace("1999Q1", "\n,,\n1999Q1") + "\n,,\n",
    "units and a footnote": CLEAN.replace("RATE\n", "RATE\n,dollars,per cent\n") + "Source: FRED\n",
    "FRED-QD": CLEAN.replace("RATE\n", "RATE\nfactors,1,0\ntransform,5,2\n"),
    "FRED's dots at the ends": CLEAN.replace("RATE\n", "RATE\n1998Q1,.,2.0\n") + "2000Q3,3999.0,.\n",
    "newest first": "".join([LINES[0], *LINES[:0:-1]]),
    "typographic minus": CLEAN.replace("-", "−"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "no dates": re.sub(r"(?m)^\w+,", "", CLEAN),
}
DATES = {
    "1998Q2": str,
    "1998-04-01": lambda q: f"{q.start_time:%Y-%m-%d}",
    "1998-06-30 00:00:00": lambda q: f"{q.end_time:%Y-%m-%d} 00:00:00",
    "4/1/1998": lambda q: f"{q.start_time.month}/1/{q.year}",
    "1/4/1998": lambda q: f"1/{q.start_time.month}/{q.year}",
    "01.04.98": lambda q: f"{q.start_time:%d.%m.%y}",
    "Apr 1998": lambda q: f"{q.start_time:%b %Y}",
    "1 April 1998": lambda q: f"1 {q.start_time:%B %Y}",
    "19980401": lambda q: f"{q.start_time:%Y%m%d}",
    "1998-04": lambda q: f"{q.start_time:%Y-%m}",
    "Q2 1998": lambda q: f"Q{q.quarter} {q.year}",
    "1998:2": lambda q: f"{q.year}:{q.quarter}",
    "1998-II": lambda q: f"{q.year}-{['I', 'II', 'III', 'IV'][q.quarter - 1]}",
    "199804": lambda q: f"{q.start_time:%Y%m}",
    "35886": lambda q: str((q.start_time - pd.Timestamp("1899-12-30")).days),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_gives_the_clean_series(form, saved):
    assert_clean(series_of(saved(FORMS[form])))


@pytest.mark.parametrize("form", DATES)
def test_dates_choose_the_sample_and_show_a_missing_row(form, saved):
    text = dated(DATES[form])
    assert_clean(series_of(saved(text), sample=("1999Q1", "2000Q1")), slice(2, 7))
    with pytest.raises(hd.InputError, match="line 5: the dates go from"):
        series_of(saved(without_line(text, 5)))


@pytest.mark.parametrize(
    "text",
    [
        dated(lambda q: f"{q.year + (q.quarter - 1) / 4}"),
        CLEAN.replace("DATE", "year,quarter").replace("Q", ","),
    ],
)
def test_decimal_years_and_two_columns_of_dates(text, saved):
    assert_clean(series_of(saved(text)))
    with pytest.raises(hd.InputError, match="line 5: the dates go from"):
        series_of(saved(without_line(text, 5)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("3758.147", "."), "line 5: column 'GDP' has no value for 1999Q1"),
        (CLEAN.replace("3758.147,2.72", ","), "line 5: column 'GDP' has no value"),
        (FORMS["no dates"].replace("3758.147,2.72", ","), "line 5: column 'GDP' has no value"),
        (CLEAN.replace("3758.147", "3758.1x"), "line 5: '3758.1x' in column 'GDP'"),
        (CLEAN.replace("2.94", "2.94p"), "line 10: '2.94p'"),
        (CLEAN.replace("3937.183,2.94", "lost,lost"), "line 10: 'lost'"),
        (CLEAN.replace("2.72", "2.72%"), "line 5: .*per cent"),
        (CLEAN.replace("2.72", '"2,72"'), "line 5: .*decimal mark"),
        (CLEAN.replace("2.72", "1e999"), "line 5: .*finite"),
        (CLEAN.replace("3758.147", "-1"), "line 5: the observable 'growth' is not finite for 1999Q1"),
        (CLEAN.replace("3758.147", "3,758.147"), "line 5: this line has 4 cells"),
        (CLEAN[:-9], "line 10: this line has 2 cells"),
        (CLEAN.replace("1999Q1", "1998Q4"), "line 5: the date 1998Q4 comes twice"),
        (CLEAN + "Average,3700,2.5\n", "line 11: 'Average' is not a date"),
        (CLEAN.replace("RATE", "RATES"), "unknown column 'RATE'; did you mean 'RATES'"),
        (CLEAN.replace("DATE", "GDP"), "both named 'GDP'"),
        ("GDP;RATE\n3,553;2\n3,621;3\n", "line 2: .*set `decimal`"),
        (LINES[0], "has no numbers"),
        ("".join(LINES[1:]), "has no header"),
        ("", "is empty"),
        (b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
    ],
)
def test_a_fault_is_named_with_its_line(text, cause, saved):
    with pytest.raises(hd.InputError, match=cause):
        series_of(saved(text))


def test_a_gap_outside_the_sample_does_not_matter(saved):
    path = saved(CLEAN.replace("3621.25", "n/a"))
    assert_clean(series_of(path, sample=("1999-01-01", "2000Q2")), slice(2, None))
    with pytest.raises(hd.InputError, match="not within the rows that have data, 1998Q2 to 2000Q2"):
        series_of(path, sample=("1999Q1", "2000Q3"))


def test_a_sample_may_be_open_at_either_end(saved):
    path = saved(FORMS["FRED's dots at the ends"])
    assert_clean(series_of(path, sample=("1999Q1", None)), slice(2, None))
    assert_clean(series_of(path, sample=("", "1999Q4")), slice(6))
    with pytest.raises(hd.InputError, match="no value for 2000Q3"):
        series_of(path, sample=(None, "2000Q3"))


def test_frames(saved):
    frame = pd.DataFrame({"gdp": GDP, "rate": RATE})
    for index in (frame.index, QUARTERS, QUARTERS.to_timestamp()):
        assert_clean(series_of(frame.set_axis(index)))
        with pytest.raises(hd.InputError, match="row 4: the dates go from"):
            series_of(frame.set_axis(index).drop(index[3]))
    assert_clean(series_of(frame.set_axis(frame.index[::-1])))
    assert_clean(series_of(frame.assign(year=QUARTERS.year, date=QUARTERS)[::-1]))
    assert_clean(series_of(pd.read_csv(saved(FORMS["FRED's dots at the ends"]))))
    with pytest.raises(hd.InputError, match="row 4: column 'rate' has no value"):
        series_of(frame.astype("Float64").replace(2.72, pd.NA))


def workbook(path, *sheets):
    book = openpyxl.Workbook()
    book.active.append(["GDP", "Gross domestic product", 2024])
    book.active.append(["RATE", "Treasury bills", 2024])
    for title in sheets:
        sheet = book.create_sheet(title)
        for row in (["US data"], [], [None, "observation_date", "GDP", "RATE"]):
            sheet.append(row)
        for quarter, gdp, rate in zip(QUARTERS, GDP, RATE, strict=True):
            sheet.append([None, datetime.date(quarter.year, 3 * quarter.quarter - 2, 1), gdp, str(rate)])
    book.save(path)
    return path


def test_a_workbook_finds_its_sheet(tmp_path):
    assert_clean(series_of(workbook(tmp_path / "one.xlsx", "Quarterly")))
    both = workbook(tmp_path / "two.xlsx", "Old", "New")
    assert_clean(series_of(both, "New"))
    with pytest.raises(hd.InputError, match="sheets 'Old' and 'New'"):
        series_of(both)


@pytest.mark.filterwarnings("ignore:the dates in column")
@pytest.mark.parametrize("kind", ["text", "workbook"])
def test_damaged_files_raise_only_the_packages_errors(kind, tmp_path, saved):
    whole = CLEAN.encode() if kind == "text" else workbook(tmp_path / "a.xlsx", "Quarterly").read_bytes()
    generator, refused = np.random.default_rng(0), 0
    for trial in range(150):
        content = bytearray(whole[: generator.integers(len(whole))] if trial % 5 == 0 else whole)
        for place in generator.integers(len(content), size=3) if content else ():
            content[place] = (
                generator.choice(list(b'",;.\n\0\xff-Q0/')) if trial % 2 else generator.integers(256)
            )
        refused += 1
        with suppress(hd.HpcdsgeError):
            hd.estimate(small_model(), saved(bytes(content)), "gmm", {"mu": FREE["mu"]}, **READ_ONLY)
            refused -= 1
    assert refused > 100


READ_ONLY = {"observables": {"x": "diff(GDP)/RATE"}, "moments": "means", "optimiser": "none"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a^2 + 2**-1", [-8.5, -35.5, -99.5]),
        ("a - a(-1) - diff(a)", [0, 0, 0]),
        ("diff(diff(a)) / lag(`Real GDP`, 2)", [0.1, 0.05, 1 / 30]),
        ("LN(exp(diff(a, 2)))", [3, 5, 7]),
    ],
)
def test_formulas(text, expected):
    table = read_table({"a": [0, 1, 3, 6, 10], "Real GDP": [10, 20, 30, 40, 50]}, [])
    series = series_in(table, {"x": Formula.parse(text)}, sample=(2, 4))
    np.testing.assert_allclose(series.values["x"], expected)
