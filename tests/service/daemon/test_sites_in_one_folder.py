"""Each site has its own overrides file, and the one that sites once shared is never ignored."""

from datetime import UTC, datetime

import pytest

from pumpwright.commissioning.preflight import preflight
from pumpwright.daemon.reload.overrides_file import read_overrides
from pumpwright.site.loading import load_site
from pumpwright_adapters.errors import InputError
from tests.support.control_rig import Rig
from tests.support.sites import make_site, write_site

OUT = '[[override]]\npump = "P2"\nout_of_service = true\n'
HOLD = '[[override]]\npump = "P3"\nspeed = 0.97\n'
RENAME = r"overrides\.toml is not read.*rename it to site\.overrides\.toml"


class RigOnDisk(Rig):
    """It reads the site's own file."""

    overrides = property(lambda self: read_overrides(self.site), lambda self, _: None)


@pytest.fixture(autouse=True)
def neighbour(tmp_path):
    return write_site(tmp_path).rename(tmp_path / "south.toml")


def upgraded(folder, text):
    """A site that last ran with this text in the shared file."""
    (folder / "site.overrides.toml").write_text(text)
    rig = RigOnDisk(folder).run(3)
    (folder / "site.overrides.toml").rename(folder / "overrides.toml")
    return rig


def test_one_sites_overrides_are_not_anothers(tmp_path):
    north = load_site(write_site(tmp_path).rename(tmp_path / "north.toml"))
    (tmp_path / "north.overrides.toml").write_text('mode = "auto"\n')
    assert (read_overrides(north), read_overrides(make_site(tmp_path))) == ('mode = "auto"\n', None)


def test_a_site_that_is_alone_reads_the_plain_file_and_keeps_it_when_another_comes(
    tmp_path, neighbour
):
    away = neighbour.rename(tmp_path / "south.txt")
    (tmp_path / "overrides.toml").write_text(OUT)
    rig = RigOnDisk(tmp_path).run(3)
    assert (rig.speeds["P2"], rig.alarms) == (0, {})
    away.rename(neighbour)
    assert "rename it to site.overrides.toml" in rig.run(3).alarms["overrides"]
    assert rig.speeds["P2"] == 0


def test_a_site_may_still_name_the_shared_file(tmp_path):
    (tmp_path / "overrides.toml").write_text(OUT)
    rig = RigOnDisk(tmp_path, control={"overrides": "overrides.toml"}).run(3)
    assert (rig.speeds["P2"], rig.alarms) == (0, {})


def test_what_was_in_force_stays_so_under_an_alarm_until_the_file_is_renamed(tmp_path):
    rig = upgraded(tmp_path, OUT + HOLD)
    rig.restart()
    assert "rename it to site.overrides.toml" in rig.run(3).alarms["overrides"]
    assert (rig.speeds["P2"], rig.speeds["P3"]) == (0, 0.97)
    (tmp_path / "overrides.toml").rename(tmp_path / "site.overrides.toml")
    assert (rig.run(3).alarms, rig.speeds["P2"], rig.speeds["P3"]) == ({}, 0, 0.97)


@pytest.mark.parametrize(("saved", "now"), [('mode = "auto"\n',) * 2, (HOLD, HOLD + OUT)])
def test_it_does_not_start_on_a_shared_file_that_asks_for_auto_or_was_edited(tmp_path, saved, now):
    rig = upgraded(tmp_path, saved)
    (tmp_path / "overrides.toml").write_text(now)
    with pytest.raises(InputError, match=RENAME):
        rig.restart()


def test_a_shared_file_stops_a_first_start_and_fails_the_check(tmp_path):
    (tmp_path / "overrides.toml").write_text(OUT)
    with pytest.raises(InputError, match=RENAME):
        RigOnDisk(tmp_path)
    assert not preflight(make_site(tmp_path), datetime.now(UTC)).ok


@pytest.mark.parametrize("has_its_own", [False, True])
def test_a_shared_file_that_is_written_from_habit_is_alarmed(tmp_path, has_its_own):
    if has_its_own:
        (tmp_path / "site.overrides.toml").write_text("")
    rig = RigOnDisk(tmp_path, mode="advisory").run(2)
    (tmp_path / "overrides.toml").write_text('mode = "auto"\n')
    assert "overrides.toml is not read" in rig.run(3).alarms["overrides"]
    assert rig.writers == 0
