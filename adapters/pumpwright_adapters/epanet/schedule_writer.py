"""Writes a schedule into a user's model as timed controls. What it replaces stays as comments."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import groupby

from pumpwright_adapters.epanet.engine import ControlKind
from pumpwright_adapters.epanet.inp_writer import WORD, quote, saved_text
from pumpwright_adapters.epanet.model import Model
from pumpwright_adapters.epanet.project import Units, close_project, open_project
from pumpwright_adapters.units import DAY_S

Schedule = Mapping[str, tuple[ControlKind, Sequence[float]]]

_STEP_S, _REPORT_S = 30, 900
_TIMES = re.compile(r"(?i)DURA|HYDR|PATT\w* STAR|REPO|STAR|STAT")
_LINK_WORDS = ("LINK", "PIPE", "PUMP", "VALVE")


def with_schedule(model: Model, schedule: Schedule, edges_s: Sequence[int], start_s: int) -> str:
    """`edges_s` count from the schedule's start, which is `start_s` after the model's time zero."""
    project = open_project(model.text)
    pressure_m = Units.of(project).pressure_m
    close_project(project)
    body = saved_text(model).removesuffix("[END]\n").split("\n")
    network = model.network
    times = {
        "Duration": edges_s[-1],
        "Hydraulic Timestep": _STEP_S,
        "Report Timestep": _REPORT_S,
        "Pattern Start": network.pattern_start_s + start_s,
        "Start ClockTime": (network.clock_start_s + start_s) % DAY_S,
    }
    controls = [
        f" LINK {quote(link)} {_action(kind, value, pressure_m)} AT TIME {_clock(edges_s[step])}"
        for link, (kind, values) in schedule.items()
        for step, value in enumerate(values)
        if not step or value != values[step - 1]
    ]
    return "\n".join(
        [
            *_without_own_controls(body, schedule.keys()),
            *("[CONTROLS]", "; Planned by Pumpwright", *controls, ""),
            *("[TIMES]", *(f" {key} {_clock(seconds)}" for key, seconds in times.items()), ""),
            *("[END]", ""),
        ]
    )


def _without_own_controls(lines: list[str], links: Collection[str]) -> Iterator[str]:
    """A rule that acts on a scheduled link goes whole, as it does when a plan is made."""
    rows, section, block = [], "", 0
    for line in lines:
        words = [word.strip('"') for word in WORD.findall(line.partition(";")[0])]
        if words and words[0].startswith("["):
            section, words, block = words[0].upper()[1:5], [], block + 1
        block += section != "RULE" or [word.upper() for word in words[:1]] == ["RULE"]
        rows.append((block, section, line, words))
    for _, group in groupby(rows, lambda row: row[0]):
        own = list(group)
        is_replaced = _is_replaced(own[0][1], [words for *_, words in own if words], links)
        for _, section, line, words in own:
            if section == "PUMP" and words and words[0] in links:
                data, mark, comment = line.partition(";")
                line = (
                    re.sub(r'(?i)(\s)PATT\w*\s+("[^"]*"|\S+)\s*(?=$|HEAD|POWE|SPEE)', r"\1", data)
                    + mark
                    + comment
                )
            yield f";{line}" if is_replaced and words else line


def _is_replaced(section: str, lines: list[list[str]], links: Collection[str]) -> bool:
    if section == "RULE":
        then = next((i for i, words in enumerate(lines) if words[0].upper() == "THEN"), len(lines))
        return any(w[1].upper() in _LINK_WORDS and w[2] in links for w in lines[then:] if w[2:])
    if section == "CONT":
        return any(words[1] in links for words in lines if words[1:])
    return section == "TIME" and any(_TIMES.match(" ".join(words)) for words in lines)


def _action(kind: ControlKind, value: float, pressure_m: float) -> str:
    if kind == "prv":
        return f"{value / pressure_m:.8g}"
    return "CLOSED" if not value else "OPEN" if kind == "switch" else f"{value:.8g}"


def _clock(seconds: int) -> str:
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
