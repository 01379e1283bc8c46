"""The one reader of users' EPANET files."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from pumpwright_adapters.epanet.adjustments import Adjustments
from pumpwright_adapters.epanet.network import Network
from pumpwright_adapters.epanet.project import check_text, close_project, open_project
from pumpwright_adapters.epanet.survey import survey
from pumpwright_adapters.text import read_text

MAX_MODEL_MB = 200


@dataclass(frozen=True)
class Model:
    """A model held in memory, so that a later edit of its file cannot reach a running plan."""

    text: str = field(repr=False)
    network: Network = field(repr=False)  # as the text has it, before any adjustment
    adjustments: Adjustments = field(default_factory=Adjustments)

    def adjusted(self, adjustments: Adjustments) -> "Model":
        """The same text under these adjustments, in place of any earlier ones."""
        return replace(self, adjustments=adjustments)


def read_model(path: Path) -> Model:
    return parse_model(read_text(path, MAX_MODEL_MB), str(path))


def parse_model(text: str, name: str) -> Model:
    """Raises InputError, naming `name`, if EPANET refuses the text."""
    check_text(text, name)
    project = open_project(text)
    try:
        return Model(text, survey(project))
    finally:
        close_project(project)
