"""Site files for tests, made from the project's own."""

from functools import cache
from pathlib import Path

import tomlkit

from pumpwright.site.loading import load_site
from pumpwright_adapters.epanet.model import read_model
from pumpwright_adapters.shipped import shipped_path


def write_site(folder, name="salvador", *, reserve=False, **tables):
    """Writes a shipped site with these tables merged in; a value of None removes a key.

    Unless `reserve`, it states that its tanks keep none, so that a test can reach their limits.
    """
    data = tomlkit.parse(shipped_path(f"sites/{name}.toml").read_text()).unwrap()
    data["site"]["model"] = str(shipped_path("sites") / data["site"]["model"])
    for tank in () if reserve else _tanks(data["site"]["model"]):
        data.setdefault("tanks", {}).setdefault(tank, {})["ride_through_hours"] = 0
    path = folder / "site.toml"
    path.write_text(tomlkit.dumps(_merged(data, tables)))
    return path


def make_site(folder, name="salvador", **tables):
    return load_site(write_site(folder, name, **tables))


@cache
def _tanks(model):
    return list(read_model(Path(model)).network.tanks)


def _merged(base, changes):
    merged = dict(base)
    for key, value in changes.items():
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, dict):
            merged[key] = _merged(base.get(key, {}), value)
        else:
            merged[key] = value
    return merged
