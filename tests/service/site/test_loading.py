"""Each kind of fault in a site file gets its line, its key and a remedy."""

import pytest

from pumpwright.site.loading import load_site
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.shipped import shipped_path

MODEL = shipped_path("networks/hillside.inp").read_text()
SITE = """[site]
name = "Château"
model = "model.inp"
timezone = "Europe/Paris"
[tariff]
price = 0.1
[pumps.BIG]
"""


def load(folder, content, model=MODEL):
    (folder / "model.inp").write_text(model, "utf-8")
    (folder / "site.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return load_site(folder / "site.toml")


@pytest.mark.parametrize("path", sorted(shipped_path("sites").glob("*.toml")), ids=lambda p: p.name)
def test_every_shipped_site_loads(path):
    assert load_site(path).network.pumps


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_it_may_be_saved_by_notepad(tmp_path, encoding):
    assert load(tmp_path, SITE.replace("\n", "\r\n").encode(encoding)).name == "Château"


def test_the_ending_that_notepad_adds_is_pointed_out(tmp_path):
    (tmp_path / "site.toml.txt").write_text(SITE, "utf-8")
    with pytest.raises(InputError, match=r"saved it as site\.toml\.txt"):
        load_site(tmp_path / "site.toml")


def test_a_windows_path_in_single_quotes_is_followed(tmp_path):
    (tmp_path / "nets").mkdir()
    assert load(tmp_path, SITE.replace('"model.inp"', r"'nets\..\model.inp'")).network.pumps


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("min_speed = 0,8", "write decimals with a point: 0.8"),
        ('min_speed = "0,8"', "write decimals with a point, and no quotes"),
        ("speed = { via = 'plc', scale = 0,1 }", "write decimals with a point: 0.1"),
        ("min_speed = .8", "a digit on both sides"),
        ("min_speed = 80%", "the number alone"),
        ("min_speed = \u22121", "the plain - key"),
        ("min_speed\xa0= 1", "an invisible character"),
        ("x = \u201cabc\u201d", "plain quotes"),
        (r'file = "C:\data\x.csv"', "forward slashes"),
        (r'file = "prices\today.csv"', "forward slashes"),
        ("x = True", "in small letters"),
        ("x = 06:30", "time of day in quotes"),
        ("x = 04.01.2027 06:00", "2027-01-04T06:00:00"),
        ("x = Europe/Rome", "put text in quotes"),
        ("[tanks.Höhe]", "such a name in quotes"),
        ("[pumps.BIG]", "given twice"),
        ("[pumps", "not valid TOML"),
        ("min_sped = 0.8", "pumps.BIG.min_sped: unknown key; did you mean min_speed?"),
        ("[tank.LOWER]", "did you mean tanks?"),
        ("min_speed = -1", "pumps.BIG.min_speed: should be greater than"),
        ("min_speed = nan", "finite"),
        ('max_starts_per_day = "few"', "found 'few'"),
        ("min_speed = true", "a number, not true or false"),
        ("[pumps.big2]", "the model has no pump big2; did you mean BIG?"),
        ("[tanks.lower]", "did you mean LOWER?"),
        ("[nodes.NOWHERE]", "the model has no junction NOWHERE"),
    ],
)
def test_a_slip_gets_its_line_and_its_remedy(tmp_path, line, remedy):
    with pytest.raises(InputError) as refusal:
        load(tmp_path, SITE + line)
    assert "site.toml, line 8: " in str(refusal.value)
    assert remedy in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (SITE.replace('name = "Château"\n', ""), "line 1: site.name: this key is required"),
        (SITE.replace("model.inp", "gone.inp"), "line 3: site.model: there is no file"),
        (
            SITE.replace('timezone = "Europe/Paris"\n', ""),
            "line 1: site.timezone: this key is required",
        ),
        (SITE.replace("Europe/Paris", "Europe/Lisboa"), "line 4: .*Europe/Lisbon"),
        (SITE.replace("[tariff]", 'country = "Portugl"\n[tariff]'), "line 5: .*unknown country"),
        (SITE.replace("[tariff]", 'country = "DE-XY"\n[tariff]'), "line 5: .*unknown region of DE"),
        (SITE.replace("[pumps.BIG]\n", ""), "nothing to schedule"),
        (SITE + "min_speed = 0.9\nmax_speed = 0.8", r"line 7: .*min_speed \(0.9\) is above"),
        (SITE + "[tanks.LOWER]\nmax_level_m = 9", "line 9: .*spans 0.00 to 6.00 m"),
        (SITE + "[tanks.LOWER]\nmin_level_m = 6", "line 8: .*no room"),
        (
            SITE + '[valves.MAIN]\nkind = "prv"\nmin_setting_m = 1\nmax_setting_m = 2',
            "line 9: .*it is a pipe",
        ),
        (
            SITE + '[zones.a]\nnodes = ["TOWN"]\n[zones.b]\nnodes = ["TOWN"]',
            "line 10: .*in zone a too",
        ),
        (
            SITE + '[stations.a]\npumps = ["BIG"]\n[stations.b]\npumps = ["BIG"]',
            "line 11: .*station a too",
        ),
        (SITE + "[leakage]\nwater_price_per_m3 = 1", "line 8: .*the model has no leaks"),
        (SITE + "[planning]\nco2_price_per_kg = 1", r"line 9: .*add \[tariff.co2\]"),
        (
            SITE + "[[tariff.periods]]\nprice = 1\n[[tariff.periods]]\nprice = 'x'",
            "line 11: tariff.periods.price",
        ),
        (
            SITE + "[[tariff.periods]]\nprice = 1\nfrom = '7am'\nto = '9:00'",
            'line 10: .*such as "06:30"',
        ),
        (SITE + "a = 1\nb = 2", "(?s)line 8: .*line 9: "),
        ("", "site: this key is required"),
        ("a = " + "[" * 5000, "is it the right file"),
        ("a = " + "9" * 5000, "is it the right file"),
    ],
    ids=range(21),
)
def test_a_fault_of_meaning_names_its_place(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        load(tmp_path, text)


def test_a_pump_of_constant_power_has_no_speed_range(tmp_path):
    with pytest.raises(InputError, match=r"line 7: .*constant power"):
        load(tmp_path, SITE + "min_speed = 0.8", MODEL.replace("HEAD BIG", "POWER 90"))


def test_a_folder_is_not_a_site(tmp_path):
    with pytest.raises(InputError, match="not a file"):
        load_site(tmp_path)
