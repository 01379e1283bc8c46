"""The base of every table in the site file."""

import re
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo


class Settings(BaseModel):
    """Frozen once read. Unknown keys are errors. A field's docstring is its reference text."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        validate_default=True,
        hide_input_in_errors=True,  # it may be a secret
    )


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    # Later messages quote the path, so neither of these may pass for one.
    if re.match(r"\w{2,}:[/\\]|\s*-----BEGIN", str(path)):
        raise ValueError("this takes the path of a file, and not a URL or the file's content")
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / Path(str(path).replace("\\", "/")).expanduser()


RelativePath = Annotated[Path, AfterValidator(_beside_the_file)]
"""A path that counts from the folder of the file that names it."""
