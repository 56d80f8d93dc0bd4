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
        self._frequency_mhz: int | None = None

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
        survey = self._survey(index)
        if any(each.get_attr("NL80211_SURVEY_INFO_FREQUENCY") for each in _channels(survey)):
            self._follow_channel(index)
        return peer_in(stations, survey, self._peer_mac, self._frequency_mhz)

    def _follow_channel(self, index: int) -> None:
        with contextlib.suppress(NetlinkError, OSError):
            for interface in self._kernel.get_interface_by_ifindex(index):
                frequency_mhz = interface.get_attr("NL80211_ATTR_WIPHY_FREQ")
                if frequency_mhz not in (None, self._frequency_mhz):
                    # The old channel's noise says nothing of the new one's.
                    self._frequency_mhz, self._noise_dbm = frequency_mhz, None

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


def peer_in(
    stations: list[Any], survey: list[Any], mac: str, frequency_mhz: int | None = None
) -> Peer | None:
    """Pick a peer out of the two dumps. Give the interface's frequency if it is known."""
    rows = (each for each in stations if each.get_attr("NL80211_ATTR_MAC") == mac)
    if (row := next((each.get_attr("NL80211_ATTR_STA_INFO") for each in rows), None)) is None:
        return None
    inactive_ms = row.get_attr("NL80211_STA_INFO_INACTIVE_TIME")
    return Peer(
        _signed(row.get_attr("NL80211_STA_INFO_SIGNAL")),
        _noise_dbm_in(survey, frequency_mhz),
        row.get_attr("NL80211_STA_INFO_RX_PACKETS"),
        None if inactive_ms is None else inactive_ms / 1000,
    )


def _noise_dbm_in(survey: list[Any], frequency_mhz: int | None) -> int | None:
    """A chip with several bands has a channel in use on each, and a scan uses them all in turn."""
    ours = [
        each
        for each in _channels(survey)
        if frequency_mhz in (None, each.get_attr("NL80211_SURVEY_INFO_FREQUENCY"))
    ]
    if frequency_mhz is None or len(ours) > 1:
        ours = [each for each in ours if each.get_attr("NL80211_SURVEY_INFO_IN_USE")]
    return _signed(ours[0].get_attr("NL80211_SURVEY_INFO_NOISE")) if len(ours) == 1 else None


def _channels(survey: list[Any]) -> list[Any]:
    return list(filter(None, (each.get_attr("NL80211_ATTR_SURVEY_INFO") for each in survey)))


def _signed(byte: int | None) -> int | None:
    return None if byte is None else (byte + 128) % 256 - 128
