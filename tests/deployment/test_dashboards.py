"""Runs the dashboards' queries as Grafana would. A wrong field gives no rows, and no error."""

import json
import re

import pytest

from pumpwright_adapters.shipped import shipped_path
from tests.support.influx import influxdb, rows
from tests.support.programs import PUMPWRIGHT, free_port, pumpwright, started, wait_until
from tests.support.sites import write_site

BOARDS = {
    p.stem: json.loads(p.read_text()) for p in shipped_path("grafana/dashboards").glob("*.json")
}
ONE_OF_EVERYTHING = {
    "site": {"name": "Hill side, east"},
    "valves": {
        "PRV": {"kind": "prv", "min_setting_m": 25, "max_setting_m": 40},
        "RING": {"kind": "switch"},
    },
    "nodes": {"VALLEY": {"min_pressure_m": 22}},
    "leakage": {"water_price_per_m3": 0.3, "loss_share": 0.1},
    "planning": {"time_limit_seconds": 1},
    "calibration": {"at": "18:30"},
}


def run_the_demo(folder, url):
    """For long enough to calibrate."""
    site = write_site(folder, "hillside", **ONE_OF_EVERYTHING, long_steps=True)
    historian = "--historian", f"url={url}", "--historian", "database=pumpwright"
    done = pumpwright("demo", site, "--hours", 19, "--protocol", "modbus", "--json", *historian)
    assert done.returncode == 0, done.stderr


def run_the_compose_services(folder, url, monkeypatch):
    """Only a real daemon has a process and a store whose health it can report."""
    text = shipped_path("compose/site.toml").read_text().replace("http://127.0.0.1:8086", url)
    text = text.replace(":5020", f":{(port := free_port())}").replace("../", f"{shipped_path('')}/")
    site = folder / "compose.toml"
    site.write_text(text.replace("[control]", "[control]\nscan_seconds = 0.5"))
    monkeypatch.setenv("INFLUXDB_PASSWORD", "this server does not ask")
    query = "SELECT store_mb FROM service WHERE site = 'salvador' AND in_control = 1"
    with (
        started(*PUMPWRIGHT, "simulate", site, port=port),
        started(*PUMPWRIGHT, "run", site, "--listen", "127.0.0.1:0"),
    ):
        wait_until(lambda: rows(url, "pumpwright", query), "the daemon to take control")


def has_values(url, query, site):
    for variable, value in {
        "${site:regex}": re.sub(r"[^\w ,]", r"\\\g<0>", site),
        "$timeFilter": "time > now() - 3d AND time < now() + 1d",
        "$__interval": "10m",
    }.items():
        query = query.replace(variable, value)
    found = rows(url, "pumpwright", query)
    columns = {name for row in found for name in row} - {"active"}  # a good run has no alarm
    return found and all(any(row[name] is not None for row in found) for name in columns)


def test_every_query_of_every_panel_returns_values(tmp_path, monkeypatch):
    with influxdb(tmp_path) as url:
        run_the_demo(tmp_path, url)
        run_the_compose_services(tmp_path, url, monkeypatch)
        assert sorted(BOARDS) == ["energy", "health", "operations"]
        empty = []
        for name, board in BOARDS.items():
            (variable,) = board["templating"]["list"]
            demo, daemon = sorted(
                row["value"] for row in rows(url, "pumpwright", variable["query"])
            )
            assert (demo, daemon) == ("Hill side, east-demo", "salvador")
            for panel in (panel for panel in board["panels"] if panel["type"] != "row"):
                for query in (target["query"] for target in panel["targets"]):
                    own_health = re.search("memory_mb|store_mb|_points", query)
                    if not has_values(url, query, daemon if own_health else demo):
                        empty.append((name, panel["title"], query))
                    assert not has_values(url, query, "elsewhere"), query
        assert empty == []


@pytest.mark.parametrize("name", sorted(BOARDS))
def test_panels_use_the_provisioned_data_source(name):
    provisioned = shipped_path("grafana/provisioning/datasources/pumpwright.yaml").read_text()
    (uid,) = {panel["datasource"]["uid"] for panel in BOARDS[name]["panels"] if "targets" in panel}
    assert f"uid: {uid}\n" in provisioned
