"""The systemd unit, the compose file and the Dockerfile, beyond what `make lint` sees."""

import re
import subprocess
import sys
from pathlib import Path

from ruamel.yaml import YAML

from pumpwright.site.loading import load_site
from pumpwright_adapters.shipped import shipped_path
from tests.support.programs import need, pumpwright

LOOPBACK = "http://127.0.0.1:8086"
UNIT = shipped_path("systemd/pumpwright@.service").read_text()
SERVICES = YAML(typ="safe").load(shipped_path("compose/compose.yaml"))["services"]


def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    unit = tmp_path / "pumpwright@north.service"
    unit.write_text(UNIT.replace("/opt/pumpwright/bin/pumpwright", sys.executable))
    for check in (["verify"], ["security", "--offline=true", "--threshold=20"]):
        done = subprocess.run([need("systemd-analyze"), *check, unit], capture_output=True)
        assert (done.returncode, unit.name.encode() in done.stderr) == (0, False), done.stderr


def test_the_daemon_reads_every_variable_that_the_unit_and_the_image_set():
    dockerfile = (Path(__file__).parents[2] / "Dockerfile").read_text()
    variables = set(re.findall(r"PUMPWRIGHT_\w+", UNIT + dockerfile))
    shown = pumpwright("run", "--help", env={"COLUMNS": "300"}).stdout
    assert variables and variables <= set(re.findall(r"PUMPWRIGHT_\w+", shown))


def test_compose_publishes_only_on_loopback_and_has_no_default_password():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert ports and all(port.startswith("127.0.0.1:") for port in ports)
    settings = [pair for each in SERVICES.values() for pair in each.get("environment", {}).items()]
    passwords = [value for key, value in settings if "PASSWORD" in key]
    assert passwords and all(re.fullmatch(r"\$\{\w+:\?.*\}", value) for value in passwords)


def test_the_compose_site_matches_its_services():
    historian = load_site(shipped_path("compose/site.toml")).settings.historian
    influxdb, daemon = (SERVICES[name]["environment"] for name in ("influxdb", "pumpwright"))
    assert historian.database == influxdb["INFLUXDB_DB"]
    assert historian.username == influxdb["INFLUXDB_USER"]
    assert daemon[historian.password_env] == influxdb["INFLUXDB_USER_PASSWORD"]
    assert (historian.url, SERVICES["grafana"]["environment"]["INFLUXDB_URL"]) == (LOOPBACK,) * 2
    networks = {each.get("network_mode") for name, each in SERVICES.items() if name != "network"}
    assert networks == {"service:network"}
