import json
from datetime import UTC, datetime, timedelta

import pytest

from pumpwright.cli.main import main
from pumpwright_adapters.influx.feeder import Feeder
from pumpwright_adapters.store.schema import Point, Series
from pumpwright_adapters.store.store import Store, store_path
from tests.support.influx import fetch, influxdb, rows
from tests.support.sites import make_site

HOUR = timedelta(hours=1)
START = datetime.now(UTC).replace(minute=0, second=0, microsecond=0) - 200 * HOUR
DEMAND, LEVEL = Series("zone", "network", "demand_lps"), Series("tank", "TANK", "level_m")


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with influxdb(tmp_path_factory.mktemp("influx")) as url:
        rows(url, "", "CREATE DATABASE scada")
        second = int(START.timestamp())
        lines = f"flow,meter=a value=36 {second}\nflow,meter=b value=72 {second}"
        fetch(f"{url}/write", lines.encode(), db="scada", precision="s")
        yield url


@pytest.fixture
def history(capsys):
    def run(site, *arguments):
        with pytest.raises(SystemExit) as ended:
            main(["history", str(site.path), *map(str, arguments)])
        return ended.value.code, "".join(capsys.readouterr())

    return run


def stored(site, series, hours=3):
    with Store(store_path(site.settings.control.state_dir, site.name)) as store:
        return store.means(series, START, START + hours * HOUR)


def export(folder, start=START):
    lines = ["time,FT1 (m3/h),tanks.TANK.level"]
    for hour, cells in enumerate(["36,4", "72,6", "I/O Timeout,6", "36,6"]):
        lines.append(f"{(start + hour * HOUR).isoformat()},{cells}")
    (folder / "export.csv").write_text("\n".join(lines))
    return folder / "export.csv"


def test_a_file_fills_the_store_in_inside_units_with_its_gaps(tmp_path, history):
    site = make_site(tmp_path)
    code, text = history(site, export(tmp_path), "--column", "zones.network.demand=FT1")
    assert code == 0, text
    assert stored(site, DEMAND) == [pytest.approx(10), pytest.approx(20), None]
    assert stored(site, LEVEL) == pytest.approx([5, 6, 6])
    assert "zones.network.demand: 3 h filled" in text


def test_rows_from_the_future_fill_nothing(tmp_path, history):
    code, text = history(make_site(tmp_path), export(tmp_path, START + 999 * HOUR))
    assert (code, "No values" in text) == (1, True)


def test_a_new_machine_gets_back_what_the_old_one_sent(tmp_path, url, history):
    site = make_site(
        tmp_path, site={"name": "o'hare, east"}, historian={"url": url, "database": "d"}
    )
    for name, level_m in ((site.name, 7), ("another", 99)):
        with Store(None) as old:
            old.append(
                Point("tank", "TANK", START + h * HOUR, {"level_m": level_m}) for h in (0, 199)
            )
            Feeder(old, site.settings.historian, name).feed()
    code, text = history(site, "--days", 20, "--json")
    assert (code, json.loads(text)) == (0, {"hours_filled": {"tanks.TANK.level": 0.17}})
    assert stored(site, LEVEL, 200) == [7, *[None] * 198, 7]


def test_a_query_reads_another_system_s_series(tmp_path, url, history):
    site = make_site(tmp_path, historian={"url": url, "database": "scada"})
    query = "SELECT mean(value) / 3.6 FROM flow WHERE $timeFilter AND meter='b' GROUP BY time(5m)"
    assert history(site, "--days", 20, "--query", f"zones.network.demand={query}")[0] == 0
    assert stored(site, DEMAND) == [20, None, None]


@pytest.mark.parametrize(
    ("query", "complaint"),
    [
        ("zones.network.demand=DROP DATABASE scada", "write one SELECT"),
        ("zones.network.demand=SELECT value INTO x FROM flow WHERE $timeFilter", "no INTO"),
        ("zones.network.demand=SELECT value FROM flow", "$timeFilter"),
        ("zones.network.demand=SELECT value FROM flow WHERE $timeFilter GROUP BY *", "several"),
        ("zones.network.demand=SELECT value FORM flow WHERE $timeFilter", "error parsing query"),
        ("zones.netwrk.demand=SELECT value FROM flow WHERE $timeFilter", "did you mean"),
    ],
)
def test_a_bad_query_is_explained_and_stores_nothing(tmp_path, url, history, query, complaint):
    site = make_site(tmp_path, historian={"url": url, "database": "scada"})
    code, text = history(site, "--days", 20, "--query", query)
    assert (code, complaint in text) == (2, True), text
    assert not site.settings.control.state_dir.exists()
