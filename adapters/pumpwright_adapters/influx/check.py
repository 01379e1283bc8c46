"""Asks whether the historian is ready, and writes nothing."""

from contextlib import closing
from dataclasses import dataclass

from pumpwright_adapters.errors import InputError
from pumpwright_adapters.influx.client import Client, InfluxError
from pumpwright_adapters.influx.settings import Historian


@dataclass(frozen=True)
class HistorianCheck:
    ok: bool
    message: str


def check_historian(settings: Historian) -> HistorianCheck:
    """Blocks for two requests at most. The right to write cannot be tried without writing."""
    try:
        with closing(Client(settings)) as client:
            server = " ".join(filter(None, ("InfluxDB", client.ping(), "at", settings.url)))
            return _check_access(client, settings, server)
    except InputError as error:
        return HistorianCheck(False, str(error))
    except InfluxError as error:
        return HistorianCheck(False, f"{settings.url}: {error}; check historian.url and the server")


def _check_access(client: Client, settings: Historian, server: str) -> HistorianCheck:
    name = settings.database or settings.bucket
    try:
        client.query("SELECT alarms FROM service WHERE time > now() - 1m LIMIT 1")
    except InfluxError as error:
        if error.status == 401:
            return HistorianCheck(False, f"{server} refuses the credentials: {error}")
        if error.status == 403:
            return HistorianCheck(
                True, f"{server} knows the credentials, which may not read {name}"
            )
        if "database not found" not in str(error):
            return HistorianCheck(False, f"{server} cannot read {name}: {error}")
        if settings.database:
            return HistorianCheck(True, f"{server} has no {name} yet; the daemon will create it")
        return HistorianCheck(False, f"{server} has no bucket {name}; create it")
    return HistorianCheck(True, f"{server} answers, and {name} can be read")
