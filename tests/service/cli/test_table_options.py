import pytest

from pumpwright.cli.options import read_user_table
from pumpwright_adapters.errors import InputError


def test_options_settle_a_doubt_and_notes_go_to_standard_error(tmp_path, capsys):
    (path := tmp_path / "history.csv").write_text(
        "t,q\n01/02/2027 06:00,1\n01/02/2027 07:00,[b]?\n"
    )
    table = read_user_table(path, "Asia/Tokyo", ["dates=dmy"])
    assert table.first.isoformat() == "2027-01-31T21:00:00+00:00"
    printed = capsys.readouterr()
    assert (printed.out, "'[b]?'" in printed.err) == ("", True)


@pytest.mark.parametrize(
    ("timezone", "layout", "said"),
    [
        ("Europe/Roma", None, "did you mean Europe/Rome"),
        (None, ["dmy"], "write KEY=VALUE"),
        (None, ["date=dmy"], "did you mean dates"),
        (None, ["dates=american"], "should be 'dmy', 'mdy' or 'ymd'"),
        (None, ["encoding=base64"], "unknown encoding"),
    ],
)
def test_a_wrong_option_says_what_to_write(tmp_path, timezone, layout, said):
    with pytest.raises(InputError, match=said):
        read_user_table(tmp_path / "history.csv", timezone, layout)
