"""Real InfluxDB and VictoriaMetrics servers, on loopback."""

import json
import subprocess
from contextlib import contextmanager
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

from tests.support.programs import free_port, need, started

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@contextmanager
def influxdb(folder, port=None, http=""):
    """Yields its address. Started again on the same folder, it has the same data."""
    port = port or free_port()
    config = folder / "influxdb.conf"
    config.write_text(f"""
        reporting-enabled = false
        bind-address = "127.0.0.1:{free_port()}"
        [meta]
        dir = "{folder}/meta"
        [data]
        dir = "{folder}/data"
        wal-dir = "{folder}/wal"
        [monitor]
        store-enabled = false
        [http]
        bind-address = "127.0.0.1:{port}"
        {http}
    """)
    with started(need("influxd"), "run", "-config", config, port=port, **QUIET):
        yield f"http://127.0.0.1:{port}"


@contextmanager
def victoria_metrics(folder):
    port = free_port()
    flags = f"-httpListenAddr=127.0.0.1:{port}", f"-storageDataPath={folder}/victoria"
    with started(need("victoria-metrics"), *flags, "-retentionPeriod=100y", port=port, **QUIET):
        yield f"http://127.0.0.1:{port}"


def fetch(url, body=None, **query):
    with build_opener(ProxyHandler({})).open(f"{url}?{urlencode(query)}", body, 60) as answer:
        return answer.read().decode()


def rows(url, database, influxql):
    """The answer to a query, as a dictionary for each row, without the product's own client."""
    (result,) = json.loads(fetch(f"{url}/query", b"", db=database, q=influxql, epoch="s"))[
        "results"
    ]
    assert "error" not in result, result
    return [
        series.get("tags", {}) | dict(zip(series["columns"], values, strict=True))
        for series in result.get("series", [])
        for values in series.get("values", [])
    ]
