"""Finds the project's `config/` folder, which the wheel carries inside this package."""

from pathlib import Path


def shipped_path(relative: str) -> Path:
    """The path of a file under `config/`, in a checkout and in an installed wheel alike."""
    package = Path(__file__).resolve().parent
    checkout = package.parent.parent
    in_checkout = package.parent.name == "adapters" and (checkout / "pyproject.toml").is_file()
    return (checkout if in_checkout else package) / "config" / relative
