"""Loads a site file and its model."""

from pathlib import Path

from pumpwright.site.checks import faults
from pumpwright.site.document import Document
from pumpwright.site.schema import SiteFile
from pumpwright.site.site import Site
from pumpwright_adapters.epanet.leaks import with_losses
from pumpwright_adapters.epanet.model import read_model


def load_site(path: Path) -> Site:
    """Raises InputError, naming the line and the remedy, for any fault in either file."""
    document = Document.read(path)
    settings = document.parse(SiteFile)
    if not settings.site.model.is_file():
        problem = f"there is no file {settings.site.model}; paths count from the site file"
        raise document.refusal([(("site", "model"), problem)])
    site = Site(path, settings, read_model(settings.site.model))
    if found := faults(site):
        raise document.refusal(found)
    if settings.leakage and settings.leakage.loss_share:
        return Site(path, settings, with_losses(site.model, settings.leakage.loss_share))
    return site
