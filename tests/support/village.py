"""A made-up village with one pump and one tank, to which tests add sections of a model."""

from pumpwright.site.loading import load_site

VILLAGE = """
[JUNCTIONS]
 A 10 0
 B 25 20 D
[RESERVOIRS]
 R 12
[TANKS]
 T 60 3 0.5 6 16 0
[PIPES]
 L1 A B 1200 250 120
 L2 B T 600 250 120
[PUMPS]
 P1 R A HEAD C
[CURVES]
 C 0 80
 C 50 60
 C 80 35
 E 10 40
 E 50 78
 E 80 62
[PATTERNS]
 D 0.5 0.4 0.4 0.4 0.5 0.8 1.3 1.6 1.4 1.2 1.1 1.0
 D 1.1 1.0 1.0 1.0 1.1 1.3 1.5 1.5 1.3 1.1 0.9 0.6
[ENERGY]
 Pump P1 Efficiency E
[TIMES]
 Duration 24:00
[OPTIONS]
 Units LPS
"""
LEVEL_CONTROLS = """
[CONTROLS]
 LINK P1 OPEN IF NODE T BELOW 2.5
 LINK P1 CLOSED IF NODE T ABOVE 5
"""
FILLING = "[CONTROLS]\n LINK P1 CLOSED AT CLOCKTIME 1 AM\n LINK P1 OPEN AT CLOCKTIME 5 AM\n"
# Sections and edits: the village lies high, and far from its tank. A timer holds its pressure.
FLOATING = (
    "[CONTROLS]\n LINK P1 OPEN AT CLOCKTIME 5 AM\n LINK P1 CLOSED AT CLOCKTIME 11 PM\n",
    [("B 25 20", "B 38 20"), ("T 600 250", "T 4000 200"), ("0.5 6 16", "0.5 6 60")],
)
_SITE = """
[site]
name = "village"
model = "village.inp"
timezone = "UTC"

[tariff]
price = 0.08
periods = [{ from = "08:00", to = "22:00", price = 0.14 }]
"""
NO_RESERVE = "[pumps.P1]\n[tanks.T]\nride_through_hours = 0\n"


def village_text(sections="", edits=()):
    text = VILLAGE
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    return f"{text}{sections}\n[END]\n"


def village(folder, sections="", edits=(), tables=NO_RESERVE):
    (folder / "village.inp").write_text(village_text(sections, edits))
    (folder / "village.toml").write_text(_SITE + tables)
    return load_site(folder / "village.toml")
