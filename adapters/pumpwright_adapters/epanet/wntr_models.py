"""Takes a network that was built or edited in wntr."""

import tempfile
from pathlib import Path
from typing import Any

from pumpwright_adapters.epanet.model import Model, parse_model
from pumpwright_adapters.errors import InputError


def model_of(network: Any) -> Model:
    """From a `wntr.network.WaterNetworkModel`, which is not changed."""
    import wntr  # slow to import

    if not isinstance(network, wntr.network.WaterNetworkModel):
        raise InputError(f"a model is a path or a wntr network, and not a {type(network).__name__}")
    with tempfile.TemporaryDirectory(prefix="pumpwright-") as scratch:
        path = Path(scratch, "model.inp")
        wntr.network.write_inpfile(network, str(path))
        text = path.read_text("utf-8", "replace")
    # The heading holds the time of writing, which would make each copy another model.
    return parse_model(text[text.index("[TITLE]") :], "the wntr network")
