"""Rows come out oldest first in every form of date, or the cause is named. The series is its own clock."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import hpcdsge as hd
from hpcdsge.estimation.data.formulas import Formula
from hpcdsge.estimation.data.series import series_in
from hpcdsge.estimation.data.sources import read_table
from hpcdsge.model.reading import read_model
from tests.support.estimation import FREE, small_model

QUARTERS = pd.date_range("1951-04-01", periods=260, freq="QS")  # over half a century, for two-digit years
MONTHS = pd.date_range("1998-03-01", periods=40, freq="MS")
WEEKS = pd.date_range("2019-10-03", periods=80, freq="7D")
WEEKDAYS = pd.bdate_range("2020-12-01", periods=60)
YEARS = pd.date_range("1985", periods=30, freq="YS")
ROMAN = ["I", "II", "III", "IV"]
ORDINALS = ["First", "Second", "Third", "Fourth"]
FRENCH = ["janv.", "févr.", "mars", "avr.", "mai", "juin", "juil.", "août", "sept.", "oct.", "nov.", "déc."]
POLISH = ["sty", "lut", "marz", "kwi", "maj", "cze", "lip", "sie", "wrz", "paź", "lis", "gru"]


def serial(day):
    return (day - pd.Timestamp("1899-12-30")).days


# The header, the periods, and the cells of each period.
FORMS = {
    "1951-T2": ("date", QUARTERS, lambda d: f"{d.year}-T{d.quarter}"),
    "2e trimestre 1951": ("Période", QUARTERS, lambda d: f"{d.quarter}e trimestre {d.year}"),
    "2. Vj. 1951": ("Zeit", QUARTERS, lambda d: f"{d.quarter}. Vj. {d.year}"),
    "1951年第2季度": ("时间", QUARTERS, lambda d: f"{d.year}年第{d.quarter}季度"),
    "1951年第二季度": ("时间", QUARTERS[:12], lambda d: f"{d.year}年第{'一二三四'[d.quarter - 1]}季度"),
    "Second quarter 1951": ("When", QUARTERS[:12], lambda d: f"{ORDINALS[d.quarter - 1]} quarter {d.year}"),
    "II/1951": ("", QUARTERS, lambda d: f"{ROMAN[d.quarter - 1]}/{d.year}"),
    "2Q51": ("date", QUARTERS, lambda d: f"{d.quarter}Q{d:%y}"),
    "51:2": ("obs", QUARTERS, lambda d: f"{d:%y}:{d.quarter}"),
    "01/04/51": ("date", QUARTERS, lambda d: f"{d:%d/%m/%y}"),
    "51-04-01": ("date", QUARTERS, lambda d: f"{d:%y-%m-%d}"),
    "19512": ("yq", QUARTERS, lambda d: f"{d.year}{d.quarter}"),
    "1951.25": ("", QUARTERS, lambda d: d.year + (d.quarter - 1) / 4),
    "serial days": ("Datum der Messung", QUARTERS, lambda d: f"{serial(d) + 14}.5"),
    "year and quarter": ("Jahr,Quartal", QUARTERS, lambda d: f"{d.year},{d.quarter}"),
    "mars 1998": ("mois", MONTHS, lambda d: f"{FRENCH[d.month - 1]} {d.year}"),
    "Sunday 1st of March 1998": ("day", MONTHS, lambda d: f"{d:%A 1st of %B %Y}"),
    "03/98": ("date", MONTHS, lambda d: f"{d:%m/%y}"),
    "01031998": ("date", MONTHS, lambda d: f"{d:%d%m%Y}"),
    "1998.03": ("Date", MONTHS, lambda d: d.year + d.month / 100),
    "98,3": ("year,month", MONTHS, lambda d: f"{d.year % 100},{d.month}"),
    "2451Q2": ("date", QUARTERS, lambda d: f"{d.year + 500}Q{d.quarter}"),
    "1998.17": ("when", MONTHS, lambda d: f"{d.year + (d.month - 1) / 12:.2f}"),
    "the BLS's": ("Year,Period", MONTHS, lambda d: f"{d.year},M{d:%m}"),
    "year and name": ("yr,mon", MONTHS, lambda d: f"{d.year},{d:%b}"),
    "Unix time": ("unix_time", MONTHS, lambda d: d.value // 10**9),
    "MATLAB's days": ("datenum", MONTHS, lambda d: serial(d) + 693960),
    "2019-W40": ("week", WEEKS, lambda d: f"{d:%G-W%V}"),
    "03/10/2019": ("date", WEEKS, lambda d: f"{d:%d/%m/%Y}"),
    "weekdays": ("Date", WEEKDAYS, lambda d: f"{d:%m/%d/%Y}"),
    "year, month and day": ("year,month,day", WEEKDAYS, lambda d: f"{d.year},{d.month},{d.day}"),
    "FY1985": ("fiscal", YEARS, lambda d: f"FY{d.year}"),
    "1985/86": ("year", YEARS, lambda d: f"{d.year}/{(d.year + 1) % 100:02}"),
    "1985": ("année", YEARS, lambda d: d.year),
}


@pytest.fixture
def read(tmp_path):
    def series(header, labels, rows=None, **options):
        rows = range(len(labels)) if rows is None else rows
        lines = [f"{header},x", *(f"{labels[row]},{row}" for row in rows)]
        (tmp_path / "data.csv").write_text("\n".join(lines), encoding="utf-8")
        return clock(tmp_path / "data.csv", **options)

    return series


def clock(data, **options):
    return series_in(read_table(data, ["x"]), {"x": Formula.parse("x")}, **options).values["x"].tolist()


@pytest.mark.parametrize("form", FORMS)
def test_any_order_is_sorted_and_a_gap_or_a_repeat_is_named(form, read):
    header, periods, spell = FORMS[form]
    labels, rows = list(map(spell, periods)), list(range(len(periods)))
    assert read(header, labels, rows[::-1]) == rows
    assert read(header, labels, np.random.default_rng(0).permutation(rows)) == rows
    with pytest.raises(hd.InputError, match="the dates go from"):
        read(header, labels, rows[:9:-1] + rows[8::-1])
    with pytest.raises(hd.InputError, match="comes twice"):
        read(header, labels, [*rows, 9])


@pytest.mark.parametrize("between", [",", " "])
def test_a_year_that_is_written_once_is_carried_down(between, read):
    newest_first = QUARTERS[:19][::-1]
    labels = [f"{d.year if d.quarter == 4 else ''}{between}Q{d.quarter}" for d in newest_first]
    assert read(f"year{between}quarter", labels) == list(range(19))[::-1]


def test_an_unknown_format_is_refused_if_its_years_fall_and_else_warned_of(read):
    labels, rows = [f"{POLISH[d.month - 1]} {d.year}" for d in MONTHS], list(range(40))
    with pytest.raises(hd.InputError, match=r"line 8: .*'okres'.*cannot be read, and seem not to run oldest"):
        read("okres", labels, rows[::-1])
    with pytest.warns(hd.HpcdsgeWarning, match="would go unseen"):
        assert read("okres", labels) == rows
    assert read("okres", labels, rows[::-1], dates=False) == rows[::-1]
    with pytest.raises(hd.InputError, match="seem not to run oldest"):  # the index must not hide it
        clock(pd.DataFrame({"okres": labels[::-1], "x": rows[::-1]}))
    with pytest.raises(hd.InputError, match="seem not to run oldest"):
        read("quarter", [d.quarter for d in QUARTERS], rows[::-1])


def test_days_and_months_that_a_spreadsheet_swapped(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["date", "x"])
    for row, day in reversed(list(enumerate(MONTHS))):
        book.active.append([day.replace(month=1, day=day.month).date(), row])
    book.save(tmp_path / "data.xlsx")
    with pytest.warns(hd.HpcdsgeWarning, match="year-day-month"):
        assert clock(tmp_path / "data.xlsx", sample=("1998-05-01", "1998Q3")) == [2, 3, 4, 5, 6]


def test_the_ends_of_a_sample(read):
    labels = [f"{d:%Y-%m-%d}" for d in QUARTERS[:12]]
    assert read("date", labels, sample=("1/7/1951", "1/4/1952")) == [1, 2, 3, 4]
    assert read("date", labels, sample=("7/1/1951", "1952-II")) == [1, 2, 3, 4]
    with pytest.raises(hd.InputError, match="cannot be compared"):  # a quarter or a month
        read("date", labels, sample=(None, "1952:4"))
    with pytest.raises(hd.InputError, match="go from 1951-07-01 to 1952-01-01"):
        read("date", labels, [0, 1, *range(3, 12)], sample=("1951Q4", None))


def test_mixed_frequencies_are_named(read):
    quarters = [f"{d.year}Q{d.quarter}" for d in QUARTERS[:11]]
    for labels in ([*quarters, "1954"], [f"{d:%Y-%m-%d}" for d in (*QUARTERS[180:188], *MONTHS[1:])]):
        with pytest.raises(hd.InputError, match="the model's frequency"):
            read("date", labels)
    with pytest.raises(hd.InputError, match="one in every 3 rows"):
        clock(pd.Series(range(14), MONTHS[::3], name="x").reindex(MONTHS))


def test_other_data_are_not_taken_for_dates():
    generator, rows = np.random.default_rng(0), list(range(60))
    others = {
        "hours": generator.integers(1790, 1820, 60),
        "t": generator.uniform(1600, 2100, 60).round(2),
        "rate": generator.uniform(10, 13, 60).round(1),
        "source": ["BEA 2019"] * 30 + ["BEA 2012"] * 30,
        "vintage": "2024-01-15",
    }
    assert clock(pd.DataFrame({"x": rows, **others})) == rows


def test_the_option_names_the_column():
    frame = pd.DataFrame({"x": range(12), "tq": range(120, 132)})[::-1].reset_index(drop=True)
    with pytest.warns(hd.HpcdsgeWarning, match="'tq' counts down; if it holds the periods, name it"):
        clock(frame)
    assert clock(frame, dates="tq") == list(range(12))


def test_responses_out_of_order_are_refused():
    responses = pd.DataFrame({"quarter": range(4, 0, -1), "x": 0.5 ** np.arange(4.0, 0, -1)})
    with pytest.raises(hd.InputError, match="go from 4 to 3; name that column `period`"):
        hd.estimate(small_model(), responses, "irf", {"rho": FREE["rho"]}, shock="e")


def test_a_column_is_not_lent_to_a_variable_that_differs_in_case():
    text = (
        "var c C; varexo e; parameters m; m = 0; model; c = m + e; C = exp(c); end; shocks; var e = 1; end;"
    )
    with pytest.raises(hd.InputError, match="could as well be the variable 'c'"):
        hd.estimate(read_model(text, "two"), {"c": range(20)}, "gmm", {"m": (0, -1, 1)}, observables=["C"])
