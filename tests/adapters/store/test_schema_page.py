from pathlib import Path

from pumpwright_adapters.store.schema import SCHEMA


def test_the_manual_lists_the_schema_as_it_is():
    page = (Path(__file__).parents[3] / "docs/historian.md").read_text()
    assert page.partition("| Field | Type | Meaning |\n|---|---|---|\n")[2].splitlines() == [
        f"| `{measurement}.{name}` | {'text' if field.text else 'float'} | {field.meaning} |"
        for measurement, fields in SCHEMA.items()
        for name, field in fields.items()
    ]
