"""Makes the driver that a link's settings name."""

from los_relay_search.errors import InputError
from los_relay_search.radios.driver import Driver
from los_relay_search.radios.radio_status import Sik, WfbNg
from los_relay_search.radios.ubus import Ubus
from los_relay_search.settings.links import LinkOptions


def new_driver(options: LinkOptions, name: str) -> Driver:
    """Make a driver, which has not yet touched its radio. `name` is the link's, for errors."""
    try:
        return _kind(options.driver)(options)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def _kind(driver: str) -> type[Driver]:
    if driver != "wifi":
        kinds: dict[str, type[Driver]] = {"ubus": Ubus, "sik": Sik, "wfb_ng": WfbNg}
        return kinds[driver]
    try:
        from los_relay_search.radios.wifi import Wifi  # noqa: PLC0415 - rosdep has no key for it.
    except ImportError as error:
        raise InputError("wifi needs pyroute2; run: sudo apt install python3-pyroute2") from error
    return Wifi
