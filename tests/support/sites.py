"""Site files for tests, made from the project's own."""

import tomllib
from contextlib import suppress

import tomlkit

from pumpwright.site.loading import load_site
from pumpwright_adapters.epanet.model import read_model
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.shipped import shipped_path


def write_site(folder, name="salvador", *, reserve=False, long_steps=False, **tables):
    """Writes a shipped site with these tables merged in; a value of None removes a key.

    Unless `reserve`, it states that its tanks keep none, so that a test can reach their limits.
    `long_steps` are of two hours. They halve the work of a test that does not depend on the step.
    """
    data = tomllib.loads(shipped_path(f"sites/{name}.toml").read_text())
    data["site"]["model"] = str(shipped_path("sites") / data["site"]["model"])
    model = (tables.get("site") or {}).get("model") or data["site"]["model"]
    for tank in () if reserve else _tanks(folder / str(model)):
        data.setdefault("tanks", {}).setdefault(tank, {})["ride_through_hours"] = 0
    if long_steps:
        data["planning"]["step_minutes"] = 120
    path = folder / "site.toml"
    path.write_text(tomlkit.dumps(_merged(data, tables)))
    return path


def make_site(folder, name="salvador", **tables):
    return load_site(write_site(folder, name, **tables))


def _tanks(model):
    with suppress(InputError):  # the test may be of a bad model
        return read_model(model).network.tanks
    return ()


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
