import io
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from pumpwright_adapters.errors import InputError
from tests.support.tables import only, read, utc, values

SIX = datetime.fromisoformat("2027-01-14T06:00")
HOUR = timedelta(hours=1)
DATA = [["time", "flow"], [SIX, 1.5], [SIX + HOUR, 2]]


def workbook(percent=False, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell in sheet["B"] if percent else ():
            cell.number_format = "0%"
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize(
    "rows",
    [
        DATA,
        [
            ["Report"],
            ["Made", SIX],
            [],
            *([None, *row] for row in DATA),
            [None, "Sum", "=SUM(C5:C6)"],
        ],
        [["time", "flow"], [SIX - timedelta(milliseconds=3), 1.5], [SIX + HOUR, 2]],
        [["Date", "Time", "flow"], [date(2027, 1, 14), time(6), 1.5], [SIX.date(), 7 * HOUR, 2]],
        [["time", "flow"], ["14.01.2027 06:00", "1,5"], [SIX + HOUR, 2]],
        [["time", "flow"], [46401.25, 1.5], [46401.25 + 1 / 24, 2]],
        [["time;flow"], ["2027-01-14 06:00;1.5"], ["2027-01-14 07:00;2"]],
    ],
    ids=["plain", "titled", "a hair off", "date and time", "as text", "as numbers", "unsplit"],
)
def test_a_workbook_gives_the_same_as_its_csv(tmp_path, rows):
    series = only(read(tmp_path, workbook(data=rows), "UTC"))
    assert (utc(series), values(series)) == (["2027-01-14T06:00", "2027-01-14T07:00"], [1.5, 2])


def test_a_number_cell_is_never_taken_for_thousands(tmp_path):
    rows = [["time", "flow"], [SIX, 1.234], [SIX + HOUR, "2,5"]]
    assert values(only(read(tmp_path, workbook(data=rows)))) == [1.234, 2.5]


def test_a_percentage_is_the_fraction_that_the_cell_holds(tmp_path):
    series = only(read(tmp_path, workbook(percent=True, data=[["time", "speed"], [SIX, 0.85]])))
    assert (values(series), series.unit) == ([0.85], None)


def test_the_sheet_with_the_data_is_found(tmp_path):
    assert values(only(read(tmp_path, workbook(about=[["Read me"]], data=DATA)))) == [1.5, 2]


def test_two_sheets_of_data_need_a_choice(tmp_path):
    content = workbook(north=DATA, south=[["time", "flow"], [SIX, 9]])
    with pytest.raises(InputError, match=r"which sheet, of 'north', 'south'.*sheet=NAME"):
        read(tmp_path, content)
    assert values(only(read(tmp_path, content, sheet="South"))) == [9]
