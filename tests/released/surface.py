"""Lists the names that users' programs can depend on, part by part."""

import ast
import io
import json
import os
import re
import shutil
import threading
from contextlib import closing, contextmanager, redirect_stdout, suppress
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from unittest.mock import patch

import tomlkit

import pumpwright
from pumpwright.cli.main import main
from pumpwright.control.alarms import Condition
from pumpwright.control.status import AlarmStatus, OverrideStatus
from pumpwright.daemon.callouts.channels import CallOut, channels_of
from pumpwright.planning.plan import Shortfall
from pumpwright.site.overrides import Overrides
from pumpwright.site.schema.equipment import ValveSettings
from pumpwright.site.schema.site_file import SiteFile
from pumpwright.studies.pressure.settings import StudyFile
from pumpwright.web.server import StatusServer
from pumpwright_adapters.modbus.profiles import Profile
from pumpwright_adapters.shipped import shipped_path
from pumpwright_adapters.store.schema import SCHEMA
from pumpwright_adapters.store.store import Store
from tests.support.histories import Operator, run_plant, worn, write_history
from tests.support.influx import fetch
from tests.support.learned import write_unmodelled
from tests.support.programs import PUMPWRIGHT, free_port, started
from tests.support.sample_status import NOW, PLAN, STATUS
from tests.support.sites import make_site, write_site

FIXTURES = Path(__file__).parent / "fixtures"


def commands(_folder):
    """Each command, its options, their choices and their environment variables."""
    names, waiting = set(), [()]
    while waiting:
        command = waiting.pop()
        text, _, listing = _output(*command, "--help").partition("Commands")
        waiting += [(*command, name) for name in re.findall(r"^│ (\w+)", listing, re.M)]
        words = re.findall(r"--[a-z][\w-]+|PUMPWRIGHT_\w+", text)
        for choices in re.findall(r"[\[<](\w+(?:\|\w+)+)[\]>]", text):
            words += choices.split("|")
        names |= {" ".join((*command, word)) for word in words}
    return names


def file_keys(_folder):
    files = {"site": SiteFile, "overrides": Overrides, "study": StudyFile, "drive": Profile}
    schemas = {name: model.model_json_schema() for name, model in files.items()}
    return {key for name, each in schemas.items() for key in _schema_keys(each, each, name)}


def offline_json(folder):
    site = FIXTURES / "hillside.toml"
    study = tomlkit.parse(shipped_path("studies/silva.toml").read_text())
    study["model"] = str(shipped_path("studies") / study["model"])
    study["search"].update(population=8, generations=2)  # the names do not depend on the effort
    (study_file := folder / "study.toml").write_text(tomlkit.dumps(study))
    return _json_keys(
        init=("init", FIXTURES / "hillside.inp", "--timezone=UTC", "--out", folder / "new.toml"),
        plan=("plan", site, "--time-limit", 1),
        pressure=("study", "pressure", study_file, "--jobs", 1),
        payback=(
            "study",
            "payback",
            write_site(folder, "coelho_basic", long_steps=True),
            "--jobs=1",
            "--time-limit=1",
        ),
    )


@patch("pumpwright.calibration.learning.training._MAX_ITERATIONS", 20)  # the names are the same
def history_json(folder):
    site = make_site(folder, "salvador")
    truth = site.model.adjusted(worn(site, next(iter(site.network.links))))
    history = run_plant(site, truth, 7, Operator(site))
    file = write_history(folder / "history.csv", history)
    state = shutil.copytree(FIXTURES / "state_folder", folder / "state")
    return _json_keys(
        calibrate=("calibrate", site.path, "--history", file),
        versions=("calibrate", FIXTURES / "hillside.toml", "--versions", "--state-dir", state),
        learn=("learn", write_unmodelled(folder, site), "--history", file),
        forecast=("forecast", file, "--method", "patterns"),
        history=("history", site.path, file),
    )


def simulation_json(folder):
    # The tank starts below this minimum, so that the backtest has a broken limit to report.
    tanks = {"2": {"min_level_m": 3.2}}
    site = write_site(
        folder, "coelho_basic", tanks=tanks, planning={"time_limit_seconds": 0.05}, long_steps=True
    )
    report = folder / "report.html"
    names = _json_keys(
        demo=("demo", site, "--hours", 1, "--protocol", "modbus"),
        backtest=("backtest", site, "--days", 1, "--jobs", 1, "--report", report),
    )
    port = free_port()
    wiring = {
        "connections": {"plc": {"url": f"tcp://127.0.0.1:{port}"}},
        "tanks": {"UPPER": {"level": {"byte_order": "DCBA", "scale": 1e6}}},
    }
    wired = write_site(
        folder, "hillside_modbus", connections=wiring["connections"], long_steps=True
    )
    names |= _json_keys(simulate=("simulate", wired, "--seconds", 1))
    (folder / "miswired").mkdir()
    miswired = write_site(folder / "miswired", "hillside_modbus", **wiring, long_steps=True)
    with started(*PUMPWRIGHT, "simulate", wired, port=port):
        return names | _json_keys(check=("check", miswired))


def routes(folder):
    """The keys of each JSON route and of `status --json`, and each metric with its labels."""
    with _served(folder) as (site, server):
        names = _json_keys(status=("status", site.path, "--listen", server.url[len("http://") :]))
        for route in ("/api/status", "/api/plan", "/healthz"):
            names |= set(_keys(json.loads(fetch(server.url + route)), route))
        text = fetch(server.url + "/metrics")
    for name, labels in re.findall(r"^(pumpwright_\w+)\{(.*)\}", text, re.M):
        names |= {f"/metrics {name} {label}" for label in re.findall(r'(\w+)="', labels)}
    return names


def webhook_body(folder):
    posts = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            posts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/"
        post = channels_of(make_site(folder, "hillside", control={"webhook": url}))["webhook"]
        post(CallOut("hillside", NOW.isoformat(), "planner", "raised", "warning", "It failed."))
    return set(posts[0])


def historian_schema(_folder):
    return {
        f"{measurement}.{name} {'text' if field.text else 'float'}"
        for measurement, fields in SCHEMA.items()
        for name, field in fields.items()
    }


def alarm_ids(_folder):
    """The id of every alarm condition that the source builds, with * for an equipment's name."""
    ids = set()
    for path in Path(pumpwright.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == Condition.__name__:
                ids |= set(_id_patterns(node.args[0]))
    return ids


PARTS = {
    part.__name__: part
    for part in (
        commands,
        file_keys,
        offline_json,
        history_json,
        simulation_json,
        routes,
        webhook_body,
        historian_schema,
        alarm_ids,
    )
}


def _id_patterns(node):
    if isinstance(node, ast.IfExp):
        yield from (*_id_patterns(node.body), *_id_patterns(node.orelse))
    elif isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "*" for part in node.values)
    elif isinstance(node, ast.Constant):
        yield node.value


def _output(*arguments):
    with (
        patch.dict(os.environ, COLUMNS="200"),
        redirect_stdout(io.StringIO()) as output,
        suppress(SystemExit),
    ):
        main([str(word) for word in arguments])
    return output.getvalue()


def _json_keys(**runs):
    documents = {name: json.loads(_output(*words, "--json")) for name, words in runs.items()}
    return {key for name, document in documents.items() for key in _keys(document, name)}


def _keys(value, path):
    """The path of every value. Keys that are dates depend on the data, and are left out."""
    yield path
    if isinstance(value, dict):
        for key, item in value.items():
            if not re.fullmatch(r"\d{4}-\d\d-\d\d", key):
                yield from _keys(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            if isinstance(item, dict):
                yield from _keys(item, f"{path}[]")


def _schema_keys(root, schema, path):
    if "$ref" in schema:
        schema = root["$defs"][schema["$ref"].rsplit("/", 1)[-1]]
    for choice in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield f"{path} = {choice}"
    for key, inner in schema.get("properties", {}).items():
        yield f"{path}.{key}"
        is_tag = "ModbusTag" in json.dumps(inner)
        yield from _schema_keys(root, inner, "tag" if is_tag else f"{path}.{key}")
    inner = [*schema.get("anyOf", ()), *schema.get("oneOf", ())]
    inner += [schema.get("items"), schema.get("additionalProperties")]
    for each in inner:
        if isinstance(each, dict):
            yield from _schema_keys(root, each, path)


@contextmanager
def _served(folder):
    site = make_site(folder)
    valves = {
        "V1": ValveSettings(kind="switch"),
        "PRV": ValveSettings(kind="prv", min_setting_m=1, max_setting_m=50),
    }
    site = replace(site, settings=site.settings.model_copy(update={"valves": valves}))
    status = replace(
        STATUS,
        alarms=(AlarmStatus("planner", "warning", "It failed.", NOW),),
        overrides=(OverrideStatus("P1", "held off"),),
        service=replace(STATUS.service, store_mb=1.0, unsent_points=0, refused_points=0),
    )
    plan = replace(PLAN, shortfalls=(Shortfall("min_level", "TANK", NOW, 0.1, "m", "It is low"),))
    with closing(Store(None)) as store:
        server = StatusServer(site, store, "127.0.0.1:0")
        server.start()
        server.publish(status, plan)
        try:
            yield site, server
        finally:
            server.stop()
