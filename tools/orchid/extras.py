"""Checking for the packages of an extra, before the work that needs them."""

from importlib.util import find_spec

from orchid.errors import OrchidError


def require(extra: str, feature: str, *packages: str) -> None:
    missing = [package for package in packages if find_spec(package) is None]
    if missing:
        raise OrchidError(
            f"{feature} needs {' and '.join(missing)}: "
            f'in ORCHID\'s folder, run pip install ".[{extra}]"'
        )
