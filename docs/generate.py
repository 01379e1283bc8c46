"""Generates the reference pages and the site file's JSON Schema. `make reference` runs it."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

import typer
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from pumpwright.cli.main import build_app
from pumpwright.estimation.actuator_state import TRANSITIONS, ActuatorEvent, ActuatorFault
from pumpwright.site.schema.site_file import SiteFile
from pumpwright_adapters.tags import UNITS

Schema = dict[str, Any]

_INTRODUCTION = """\
# The site file

<!-- Generated from the settings models by `make reference`. Edit their docstrings, not this. -->

One TOML file describes one site. `pumpwright init` writes a first one, and
[getting-started.md](getting-started.md) takes it from there. Paths count from the file's folder.
An unknown key is an error. `ID` is a name in the model, and `NAME` is one that you choose.

For completion and checks in an editor whose TOML support takes a JSON Schema, as Taplo does,
begin the file with `#:schema` and the path of [site.schema.json](../config/site.schema.json).
"""
_PUMP_FAULTS = """\
# Pump faults

<!-- Generated from estimation/actuator_state.py by `make reference`. -->

A pump or valve has at most one fault. [Telemetry and failed instruments](instruments.md#pumps) says
what follows from each. After a retry its alarm still stands, until one of the other events that
end that fault.
"""
_NAMED_BY_THE_MODEL = ("pumps", "valves", "links", "tanks", "nodes", "sources")
_TAG_TITLES = {"ModbusTag": "Modbus tag", "OpcUaTag": "OPC UA tag"}
_KINDS = {"string": "text", "boolean": "true or false", "object": "table"}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


class _ForToml(GenerateJsonSchema):
    """TOML has no null, and the file's times of day are plain `"06:30"`."""

    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        result = super().default_schema(schema)
        if result.get("default") is None or isinstance(result["default"], dict):
            result.pop("default", None)
        return result

    def time_schema(self, schema: core_schema.TimeSchema) -> JsonSchemaValue:
        return {"type": "string", "pattern": r"^\d{1,2}:[0-5]\d", "title": "time of day"}

    def field_title_should_be_set(self, schema: object) -> bool:
        return False

    def sort(self, value: JsonSchemaValue, parent_key: str | None = None) -> JsonSchemaValue:
        return value


def site_schema() -> Schema:
    schema = SiteFile.model_json_schema(schema_generator=_ForToml)
    return {"$schema": _ForToml.schema_dialect, **schema, "title": "Pumpwright site file"}


def reference_page(schema: Schema) -> str:
    models = schema["$defs"]
    titles: dict[str, str] = {}
    for model, title in _tables(models, schema, ""):
        titles.setdefault(model, title)
    titles |= _TAG_TITLES
    sections = [_section(title, models[model], titles) for model, title in titles.items()]
    units = [
        f"| {quantity} | {', '.join(f'`{u}`' for u in UNITS[quantity])} |" for quantity in UNITS
    ]
    percent = "Any of them may be `%` with a `range`. A speed takes `full_speed`, or `%`."
    sections.append(
        "\n".join(["## Units\n", "| Of | `unit` |\n|---|---|", *units, "", percent, ""])
    )
    return "\n".join([_INTRODUCTION, *sections])


def commands_page() -> str:
    root = typer.main.get_command(build_app())
    head = "# Commands\n\n<!-- Generated from the command line by `make reference`. -->\n"
    return "\n".join([head, root.help + "\n", *_commands(root, "pumpwright")])


def pump_faults_page() -> str:
    """A row for each event and the state that it leads to."""
    sources: dict[tuple[ActuatorEvent, ActuatorFault | None], list[str]] = {}
    for (before, event), after in TRANSITIONS.items():
        sources.setdefault((event, after), []).append(before or "no fault")
    rows = [
        f"| {'any' if len(each) > len(ActuatorFault) else ', '.join(each)} | {event.value}"
        f" | {after or 'no fault'} |"
        for (event, after), each in sources.items()
    ]
    return "\n".join([_PUMP_FAULTS, "| From | When | To |", "|---|---|---|", *rows, ""])


def _commands(group: Any, prefix: str) -> Iterator[str]:
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _commands(command, f"{prefix} {name}")
            continue
        rows = ["| Argument or option | Default | Meaning |", "|---|---|---|"]
        rows += map(_parameter_row, command.params)
        yield "\n".join([f"## {prefix} {name}", "", command.help, "", *rows, ""])


def _parameter_row(parameter: Any) -> str:
    choices = "/".join(map(str, get_args(parameter.type_descriptor.annotation)))
    value = "" if getattr(parameter, "is_flag", False) else parameter.metavar or choices
    flag = parameter.opts[0] if parameter.opts[0].startswith("--") else ""
    default = (
        "required" if parameter.required else f"`{parameter.default}`" if parameter.default else ""
    )
    variable = f" Also `{parameter.envvar}`." if parameter.envvar else ""
    return f"| `{f'{flag} {value}'.strip()}` | {default} | {parameter.help or ''}{variable} |"


def generated_files() -> dict[Path, str]:
    """By path from the root of the repository."""
    schema = site_schema()
    return {
        Path("docs/site-file.md"): reference_page(schema),
        Path("docs/commands.md"): commands_page(),
        Path("docs/pump-faults.md"): pump_faults_page(),
        Path("config/site.schema.json"): json.dumps(schema, indent=1) + "\n",
    }


def _models_of(field: Schema) -> list[str]:
    if "$ref" in field:
        return [field["$ref"].rsplit("/", 1)[-1]]
    inner = [*field.get("oneOf", ()), *field.get("anyOf", ())]
    inner += [field[key] for key in ("items", "additionalProperties") if key in field]
    return [model for each in inner if isinstance(each, dict) for model in _models_of(each)]


def _tables(models: Schema, table: Schema, path: str, above: str = "") -> Iterator[tuple[str, str]]:
    """Each model under a table, with the header at which it is written."""
    for key, field in table.get("properties", {}).items():
        for model in _models_of(field):
            if model in _TAG_TITLES or model == above:
                continue
            place = f"{path}{key}"
            if field.get("type") == "object":
                place += ".ID" if key in _NAMED_BY_THE_MODEL else ".NAME"
            header = f"`[[{place}]]`" if field.get("type") == "array" else f"`[{place}]`"
            protocol = models[model].get("properties", {}).get("protocol", {}).get("const")
            yield model, f"{header} for {protocol}" if protocol else header
            yield from _tables(models, models[model], f"{place}.", model)


def _section(title: str, model: Schema, titles: dict[str, str]) -> str:
    lines = [f"## {title}", "", _prose(model), "", "| Key | Value | Default | Meaning |"]
    lines.append("|---|---|---|---|")
    for key, field in model["properties"].items():
        default = field.get("default", "")
        shown = "" if default in ("", []) else f"`{json.dumps(default)}`"
        shown = "required" if key in model.get("required", ()) else shown
        lines.append(f"| `{key}` | {_kind(field, titles)} | {shown} | {_prose(field)} |")
    return "\n".join(lines) + "\n"


def _prose(schema: Schema) -> str:
    return " ".join(schema.get("description", "").split()).replace("|", "\\|")


def _kind(field: Schema, titles: dict[str, str]) -> str:
    if models := _models_of(field):
        return "tag" if models[0] in _TAG_TITLES else f"see {titles[models[0]]}"
    if choices := field.get("enum", [field["const"]] if "const" in field else []):
        return ", ".join(f"`{json.dumps(choice)}`" for choice in choices)
    if "anyOf" in field:
        return " or ".join(dict.fromkeys(_kind(each, titles) for each in field["anyOf"]))
    if "prefixItems" in field:
        return f"[{', '.join(_kind(each, titles) for each in field['prefixItems'])}]"
    if "items" in field:
        return f"list of {_kind(field['items'], titles)}"
    kind = field.get("title") or field.get("format") or _KINDS.get(field["type"], field["type"])
    bounds = (f"{sign} {field[key]:.10g}" for key, sign in _BOUNDS.items() if key in field)
    return f"{kind} {', '.join(bounds)}".strip()


if __name__ == "__main__":
    for path, text in generated_files().items():
        path.write_text(text, encoding="utf-8")
