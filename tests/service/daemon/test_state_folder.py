import stat

import pytest

from pumpwright.daemon.host.state_folder import make_private
from tests.support.sites import make_site

STATE = ("salvador.db", "salvador.db-wal", "salvador.calibration.json", "prices-0a1b.csv")


def rights(*paths):
    return {stat.S_IMODE(path.stat().st_mode) for path in paths}


def open_folder(folder, mode=0o755):
    folder.mkdir(exist_ok=True)
    folder.chmod(mode)
    for name in (*STATE, "notes.txt"):
        (folder / name).touch()
        (folder / name).chmod(0o644)
    return folder


def test_an_open_folder_and_its_files_are_closed_but_not_what_a_link_leads_to(tmp_path):
    site, folder = make_site(tmp_path), open_folder(tmp_path / "state")
    site.path.chmod(0o644)
    (folder / "link").symlink_to(site.path)
    make_private(site, folder)
    files = (folder / name for name in (*STATE, "notes.txt"))
    assert (rights(folder), rights(*files), rights(site.path)) == ({0o700}, {0o600}, {0o644})


@pytest.mark.parametrize(
    ("name", "mode", "inner"), [(".", 0o755, ""), ("tmp", 0o1777, ""), ("lib", 0o755, "theirs")]
)
def test_in_a_folder_that_others_need_only_the_state_is_closed(tmp_path, name, mode, inner):
    site, folder = make_site(tmp_path), open_folder(tmp_path / name, mode)
    (folder / inner).mkdir(exist_ok=True)
    make_private(site, folder)
    assert rights(*(folder / name for name in STATE)) == {0o600}
    assert (rights(folder), rights(folder / "notes.txt")) == ({mode}, {0o644})
