"""Where the shipped worlds, settings and launch files are, however the package was installed."""

import sys
from pathlib import Path

from los_relay_search.errors import InputError


def shipped(folder: str) -> Path:
    """Return `config`, `launch` or `sim_worlds`, from a checkout, a wheel or a colcon install."""
    package = Path(__file__).resolve().parent
    prefixes = [*package.parents, Path(sys.prefix)]
    for root in (package.parent, *(prefix / "share" / package.name for prefix in prefixes)):
        if (root / "package.xml").is_file() and (root / folder).is_dir():
            return root / folder
    raise InputError(f"the installed package has no {folder} folder; install it again")
