"""Linux Wi-Fi and 802.11s mesh: the kernel's station and survey dumps, over nl80211."""

import contextlib
import os
import socket
from pathlib import Path
from typing import Any

from pyroute2.iwutil import IW
from pyroute2.netlink.exceptions import NetlinkError

from los_relay_search.radios.driver import Peer, RadioError, StationTable
from los_relay_search.settings.links import LinkOptions

_IFF_UP = 1


class Wifi(StationTable):
    """Reads the last frame's signal, because the kernel's average lags it by eight frames."""

    def __init__(self, options: LinkOptions) -> None:
        super().__init__(options)
        self._kernel: Any = None

    def close(self) -> None:
        """Do as `Driver.close`."""
        kernel, self._kernel = self._kernel, None
        if kernel:
            kernel.close()

    def _look_up(self) -> Peer | None:
        name = self.options.interface
        try:
            index = socket.if_nametoindex(name)  # Each time, because a USB radio may come back.
        except (OSError, ValueError) as error:
            raise RadioError(f"there is no interface {name!r}; `iw dev` lists them") from error
        try:
            self._kernel = self._kernel or IW()
            stations = list(self._kernel.get_stations(index))
        except (NetlinkError, OSError) as error:
            self.close()
            cause = os.strerror(getattr(error, "code", None) or getattr(error, "errno", None) or 0)
            raise RadioError(f"{name} is no Wi-Fi interface that is up: {cause}") from error
        if not stations:
            _check_is_a_radio_that_is_up(name)
        return peer_in(stations, self._survey(index), self._peer_mac)

    def _survey(self, index: int) -> list[Any]:
        if self.options.noise_floor_dbm is not None:
            return []
        try:
            return list(self._kernel.survey(index))
        except (NetlinkError, OSError):
            return []  # Many chips make none.


def _check_is_a_radio_that_is_up(name: str) -> None:
    """Any other interface has an empty table too, and that must not pass for a shadow."""
    with contextlib.suppress(OSError):  # A container may have no /sys.
        folder = Path("/sys/class/net", name)
        is_up = int((folder / "flags").read_text(), 16) & _IFF_UP
        if not (is_up and (folder / "phy80211").exists()):
            raise RadioError(f"{name} is no Wi-Fi interface that is up")


def peer_in(stations: list[Any], survey: list[Any], mac: str) -> Peer | None:
    """Pick a peer out of the two dumps."""
    rows = (each for each in stations if each.get_attr("NL80211_ATTR_MAC") == mac)
    if (row := next((each.get_attr("NL80211_ATTR_STA_INFO") for each in rows), None)) is None:
        return None
    noise_dbm = None
    for channel in filter(None, (each.get_attr("NL80211_ATTR_SURVEY_INFO") for each in survey)):
        if channel.get_attr("NL80211_SURVEY_INFO_IN_USE"):
            noise_dbm = _signed(channel.get_attr("NL80211_SURVEY_INFO_NOISE"))
    inactive_ms = row.get_attr("NL80211_STA_INFO_INACTIVE_TIME")
    return Peer(
        _signed(row.get_attr("NL80211_STA_INFO_SIGNAL")),
        noise_dbm,
        row.get_attr("NL80211_STA_INFO_RX_PACKETS"),
        None if inactive_ms is None else inactive_ms / 1000,
    )


def _signed(byte: int | None) -> int | None:
    return None if byte is None else (byte + 128) % 256 - 128
