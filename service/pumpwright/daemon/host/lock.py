"""One daemon to a site. The system drops the locks when the process ends, however it ends."""

import fcntl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from pumpwright.site.site import Site
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.store.store import store_path


@contextmanager
def lock_site(site: Site, state_dir: Path) -> Iterator[None]:
    """The site file is locked too, against a daemon that was given another state folder."""
    path = store_path(state_dir, site.name).with_suffix(".lock")
    with ExitStack() as held:
        try:
            state_dir.mkdir(parents=True, exist_ok=True)
            fcntl.flock(held.enter_context(path.open("a")), fcntl.LOCK_EX | fcntl.LOCK_NB)
            _lock_if_possible(held, site.path)
        except BlockingIOError as error:
            raise InputError(
                f"{site.path}: another Pumpwright is already running {site.name}; stop it first"
            ) from error
        except OSError as error:
            raise InputError(
                f"{state_dir}: cannot be used for the state ({error.strerror});"
                " check its rights, or change control.state_dir"
            ) from error
        yield


def _lock_if_possible(held: ExitStack, path: Path) -> None:
    try:
        fcntl.flock(held.enter_context(path.open("rb")), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except OSError:
        pass  # network file systems lock only what is open for writing
