import math
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from pumpwright_adapters.errors import InputError
from pumpwright_adapters.signals import HEARTBEAT, QUANTITIES, Signal
from pumpwright_adapters.store.database import MIGRATIONS, StoreFullError, open_database
from pumpwright_adapters.store.schema import Point, Series, event_point, series_of
from pumpwright_adapters.store.settings import Retention
from pumpwright_adapters.store.store import Store, store_path

T0 = datetime(2027, 1, 4, tzinfo=UTC)
MINUTE, HOUR, DAY = timedelta(minutes=1), timedelta(hours=1), timedelta(days=1)
LEVEL = Series("tank", "t", "level_m")


def level(time, value, id="t"):
    return Point("tank", id, time, {"level_m": value})


def levels(store):
    return [point.fields["level_m"] for point in store.points("tank", T0 - DAY, T0 + 999 * DAY)]


@pytest.fixture(params=["file", "memory"])
def store(request, tmp_path):
    with Store(tmp_path / "s.db" if request.param == "file" else None) as store:
        yield store


def test_means_leave_gaps_and_keep_series_apart(store):
    store.append([level(T0, 1), level(T0, 50, id="other")])
    store.append([level(T0 + MINUTE, 3), level(T0 + 2 * HOUR, 7), level(T0 + 3 * HOUR, 99)])
    assert store.means(LEVEL, T0, T0 + 3 * HOUR) == [2, None, 7]


def test_means_weigh_time_and_not_the_number_of_samples(store):
    store.append([*[level(T0, 0)] * 9, level(T0 + 30 * MINUTE, 4)])
    assert store.means(LEVEL, T0, T0 + HOUR) == [2]


def test_means_follow_a_clock_that_is_half_an_hour_off_utc(store):
    store.append([level(T0 + 20 * MINUTE, 1), level(T0 + 40 * MINUTE, 5), level(T0 + HOUR, 7)])
    assert store.means(LEVEL, T0 - 30 * MINUTE, T0 + 90 * MINUTE) == [1, 6]


def test_missing_values_are_left_out_and_never_zero(store):
    store.append([level(T0, None), level(T0, math.nan), level(T0, math.inf)])
    assert levels(store) == []
    assert store.means(LEVEL, T0, T0 + HOUR) == [None]


@pytest.mark.parametrize("fields", [{"level": 1.0}, {"level_m": "high"}])
def test_a_field_outside_the_schema_stores_nothing(store, fields):
    with pytest.raises(ValueError, match="not in the schema"):
        store.append([level(T0, 1), Point("tank", "t", T0, fields)])
    assert levels(store) == []


def test_every_signal_of_equipment_has_a_series():
    groups = ("tanks", "pumps", "valves", "links", "nodes", "zones", "stations")
    lost = {n for n in QUANTITIES if not any(series_of(Signal(g, "x", n)) for g in groups)}
    handover = {"heartbeat", "permit", "obeying", "alarm", "published"}
    # What the HMI asks for is recorded as events, like any other override.
    requests = {"hold", "hold_speed", "out_of_service", "fill_tanks", "acknowledge"}
    assert lost == handover | requests | {"min_level_request", "max_level_request"}
    assert series_of(Signal("pumps", "p", "flow")) == Series("pump", "p", "flow_lps")
    assert series_of(HEARTBEAT) is None


def test_filled_history_never_replaces_what_was_measured_and_is_not_sent(store):
    store.append([level(T0, 1)])
    samples = [(T0 - HOUR, 5.0), (T0, 9.0), (T0 + HOUR, math.nan)]
    assert store.fill(LEVEL, samples) == 1
    assert store.means(LEVEL, T0 - HOUR, T0 + 2 * HOUR) == [5, 1, None]
    assert store.outbox.unsent() == 1


def test_filled_history_gives_way_to_a_new_import_and_to_a_measurement(store):
    for value in (3600.0, 1000.0):
        store.fill(LEVEL, [(T0, value), (T0 + HOUR, value)])
    store.append([level(T0, 0), level(T0, 4)])
    assert store.means(LEVEL, T0, T0 + 2 * HOUR) == [2, 1000]
    store.append([level(T0, 8)])
    assert store.means(LEVEL, T0, T0 + 2 * HOUR) == [4, 1000]
    store.prune(T0, Retention(), feeding=False)
    assert store.means(LEVEL, T0, T0 + 2 * HOUR) == [4, 1000]


def test_points_and_state_survive_a_kill(tmp_path):
    script = """if True:
        import os, pathlib, sys
        from tests.adapters.store.test_store import T0, Store, level
        store = Store(pathlib.Path(sys.argv[1]))
        store.append([level(T0, 4)])
        store.save_state("mode", "old")
        store.save_state("mode", "new")
        os.kill(os.getpid(), 9)"""
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "s.db"])
    assert done.returncode == -signal.SIGKILL
    with Store(tmp_path / "s.db") as store:
        assert (levels(store), store.load_state("mode")) == ([4], "new")
        assert store.load_state("other") is None


def test_a_full_disk_is_a_typed_error_and_the_store_recovers(store):
    store.append([level(T0, 1)])
    with store._writer.connection() as connection:
        connection.execute("PRAGMA max_page_count = 1")  # SQLite's own way to be out of room
    with pytest.raises(StoreFullError):
        store.append([level(T0, 2)] * 2000)
    with store._writer.connection() as connection:
        connection.execute("PRAGMA max_page_count = 100000")
    store.append([level(T0, 3)])
    assert levels(store) == [1, 3]
    assert store.means(LEVEL, T0, T0 + HOUR) == [2]


def test_old_points_go_and_their_means_stay(store):
    store.append([level(T0, 1), level(T0 + 20 * DAY, 2)])
    store.prune(T0 + 21 * DAY, Retention(), feeding=False)
    assert levels(store) == [2]
    assert store.means(LEVEL, T0, T0 + HOUR) == [1]


def test_a_clock_that_leaps_years_ahead_does_not_erase_the_means(store):
    store.fill(LEVEL, [(T0 + hour * HOUR, 1.0) for hour in range(48)])
    store.prune(T0 + 9000 * DAY, Retention(), feeding=False)
    assert store.means(LEVEL, T0, T0 + 2 * DAY) == [None] + [1] * 47


def test_age_alone_never_drops_an_unsent_point(store):
    store.append([level(T0, 1), level(T0, 2)])
    store.outbox.mark_sent(1)
    usage = store.prune(T0 + 99 * DAY, Retention(), feeding=True)
    assert (levels(store), usage.unsent, usage.alarm) == ([2], 1, None)


def test_the_alarm_comes_before_any_unsent_point_is_dropped(store):
    store.append([level(T0 + value * MINUTE, value) for value in range(20_000)])
    first, second = (store.prune(T0, Retention(max_mb=1), feeding=True) for _ in range(2))
    assert first.dropped_unsent == 0
    assert "will be dropped" in first.alarm
    assert "is dropping" in second.alarm
    assert levels(store) == list(range(second.dropped_unsent, 20_000))
    assert store.outbox.unsent() == second.unsent
    store.outbox.mark_sent(20_000)
    assert "InfluxDB" not in store.prune(T0, Retention(max_mb=1), feeding=True).alarm
    assert store.prune(T0, Retention(max_mb=2), feeding=True).alarm is None


def record_scans(store, first, count):
    """Five seconds apart, with an event each minute."""
    points = []
    for n in range(first, first + count):
        time = T0 + n * MINUTE / 12
        points += [level(time, n), level(time, n, id="other")]
        points += [event_point(time, "write", "P1", str(n))] * (n % 12 == 0)
    store.append(points)


def events(store):
    return [int(each.fields["message"]) for each in store.points("event", T0, T0 + 999 * DAY)]


def test_a_full_store_thins_its_oldest_measurements_keeps_every_event_and_alarms(store):
    record_scans(store, 0, 6000)
    assert store.prune(T0, Retention(max_mb=1), feeding=False).alarm is None
    record_scans(store, 6000, 3000)
    for _ in range(2):
        assert "thinned" in store.prune(T0, Retention(max_mb=1), feeding=False).alarm
    kept = [each.fields["level_m"] for each in store.points("tank", T0, T0 + DAY, "other")]
    assert set(range(0, 9000, 12)) <= set(kept)
    assert (kept[:3], kept[-5000:]) == ([0, 12, 24], list(range(4000, 9000)))
    assert events(store) == list(range(0, 9000, 12))
    assert store.means(LEVEL, T0, T0 + HOUR) == [359.5]


def test_neither_age_nor_want_of_room_deletes_an_event(store):
    store.append([level(T0, 1), *(event_point(T0, "write", "P1", f"{n:999}") for n in range(1200))])
    assert "Events alone" in store.prune(T0 + 999 * DAY, Retention(max_mb=1), feeding=False).alarm
    assert (levels(store), events(store)) == ([], list(range(1200)))


def test_what_is_unsent_is_counted_and_sent_across_the_gaps(store):
    record_scans(store, 0, 9000)
    first, second = (store.prune(T0, Retention(max_mb=1), feeding=True) for _ in range(2))
    assert first.unsent - second.unsent == second.dropped_unsent > 0
    left, sent = second.unsent, []
    while rows := store.outbox.next(700):
        store.outbox.mark_sent(rows[-1].seq)
        sent += rows
        assert store.outbox.unsent() == left - len(sent)
    assert (len(sent), sum(row.measurement == "event" for row in sent)) == (left, 750)


@pytest.mark.parametrize(("deleted", "sent", "unsent"), [(0, 2, 3), (3, 1, 2), (5, 1, 0)])
def test_a_store_of_version_1_keeps_its_points_and_its_place(tmp_path, deleted, sent, unsent):
    path, rows = tmp_path / "s.db", [(f'{{"level_m":{n}}}',) for n in range(5)]
    with closing(open_database(path, MIGRATIONS[:1])) as database, database.transaction() as c:
        c.executemany("INSERT INTO points VALUES (NULL, 1799020800000, 'tank', 't', ?)", rows)
        c.execute("DELETE FROM points WHERE seq <= ?", (deleted,))
        c.execute("UPDATE cursors SET seq = ? WHERE name = 'sent'", (sent,))
    with Store(path) as store:
        store.append([level(T0, 5)])
        assert store.prune(T0, Retention(), feeding=True).unsent == unsent + 1
        assert (levels(store), len(store.outbox.next(9))) == (list(range(deleted, 6)), unsent + 1)
        store.prune(T0 + 99 * DAY, Retention(), feeding=False)
        assert (levels(store), store.outbox.unsent()) == ([], 0)


def test_the_file_stops_growing_at_its_limit(store):
    for _ in range(40):
        store.append([level(T0, 1.2345)] * 1500)
        usage = store.prune(T0, Retention(max_mb=1), feeding=False)
    assert 0.6 < usage.size_mb < 1.3


def test_points_after_an_emptied_store_are_still_sent(store):
    store.append([level(T0, 1)])
    store.outbox.mark_sent(1)
    store.prune(T0 + 99 * DAY, Retention(), feeding=True)
    store.append([level(T0, 2)])
    assert [row.fields for row in store.outbox.next(9)] == [{"level_m": 2}]


def version(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def test_a_migration_keeps_the_data_and_the_older_release_then_refuses_the_file(tmp_path):
    path = tmp_path / "s.db"
    with Store(path) as store:
        store.save_state("mode", "auto")
    step = ["ALTER TABLE state ADD COLUMN note TEXT DEFAULT 'added'"]
    with closing(open_database(path, [*MIGRATIONS, step])) as database, database.connection() as c:
        assert c.execute("SELECT * FROM state").fetchall() == [("mode", "auto", "added")]
    before = path.read_bytes()
    with pytest.raises(InputError, match="newer Pumpwright"):
        Store(path)
    assert path.read_bytes() == before


def test_a_failed_migration_changes_nothing(tmp_path):
    path = tmp_path / "s.db"
    with Store(path) as store:
        store.save_state("mode", "auto")
    with pytest.raises(InputError):
        open_database(path, [*MIGRATIONS, ["DELETE FROM state"], ["not SQL"]])
    assert version(path) == len(MIGRATIONS)
    with Store(path) as store:
        assert store.load_state("mode") == "auto"


def test_files_that_are_not_stores_are_refused_untouched(tmp_path):
    (tmp_path / "text.db").write_text("not a database, but long enough to have a header" * 9)
    with closing(sqlite3.connect(tmp_path / "other.db")) as connection:
        connection.execute("CREATE TABLE theirs (x)")
    for path in (tmp_path / "text.db", tmp_path / "other.db"):
        before = path.read_bytes()
        with pytest.raises(InputError, match="move it away"):
            Store(path)
        assert path.read_bytes() == before
    with pytest.raises(InputError, match="cannot be opened"):
        Store(tmp_path / "text.db" / "s.db")


def test_a_site_name_cannot_leave_the_state_folder(tmp_path):
    assert store_path(tmp_path, "../up").parent == tmp_path
