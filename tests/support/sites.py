"""Site files for tests, made from the project's own."""

import tomlkit

from pumpwright.site.loading import load_site
from pumpwright_adapters.shipped import shipped_path


def write_site(folder, name="salvador", **tables):
    """Writes a shipped site with these tables merged in; a value of None removes a key."""
    data = tomlkit.parse(shipped_path(f"sites/{name}.toml").read_text()).unwrap()
    data["site"]["model"] = str(shipped_path("sites") / data["site"]["model"])
    path = folder / "site.toml"
    path.write_text(tomlkit.dumps(_merged(data, tables)))
    return path


def make_site(folder, name="salvador", **tables):
    return load_site(write_site(folder, name, **tables))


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
