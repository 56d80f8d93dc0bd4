"""Radios that put RADIO_STATUS into the MAVLink stream they carry: SiK and wfb-ng."""

import math
import time
from abc import abstractmethod
from typing import Any

from los_relay_search.autopilot.transports import check_url
from los_relay_search.radios.driver import Driver, RadioError
from los_relay_search.radios.reports import ReportPort
from los_relay_search.settings.links import LinkOptions

_PATIENCE_S = 3.0
_SIK_FORGETS_S = 3.5  # It zeroes the remote fields six half-seconds after the last packet.
_WFB_LINK_LOST = 1  # In `remnoise`, which wfb-ng uses for flags.
_UNKNOWN = 255


class _RadioStatus(Driver):
    def __init__(self, options: LinkOptions) -> None:
        super().__init__(options)
        check_url(options.address, "address")
        self._port = ReportPort(options.address, options.driver)

    def read(self) -> float:
        return self._snr_in(self._port.next_report(_PATIENCE_S), time.monotonic())

    def close(self) -> None:
        self._port.close()

    @abstractmethod
    def _snr_in(self, report: Any, time_s: float) -> float:  # noqa: ANN401
        """Return the report's SNR, or NaN."""


class Sik(_RadioStatus):
    """When its peer is lost, a SiK radio goes on reporting the last packet's level.

    The remote fields come only from the peer, so only a change in them proves that it was heard.
    """

    def __init__(self, options: LinkOptions) -> None:
        super().__init__(options)
        self._remote, self._reported_s, self._changed_s = (0, 0), -math.inf, -math.inf

    def read(self) -> float:
        """Do as `Driver.read`."""
        began_s, snr_db = time.monotonic(), super().read()
        # After reports that were held back, the first has none to be compared with: no shadow.
        return super().read() if self._reported_s - began_s >= _PATIENCE_S else snr_db

    def _snr_in(self, report: Any, time_s: float) -> float:  # noqa: ANN401
        if report.remnoise == _UNKNOWN:
            raise RadioError(
                "this is no SiK radio: it has SiK's ids and another scale, as mLRS does;"
                " publish its level with a node of your own"
            )
        is_in_turn = time_s - self._reported_s < _PATIENCE_S
        remote, before = (report.remrssi, report.remnoise), self._remote
        self._remote, self._reported_s = remote, time_s
        if remote != before or not is_in_turn:
            self._changed_s = time_s
        elif report.remrssi and time_s - self._changed_s > _SIK_FORGETS_S:
            # The peer is there, so this is no shadow; but no level can be proven fresh.
            raise RadioError("the peer's figures stand still; it sends none while its link is full")
        if report.remrssi and report.rssi in (0, _UNKNOWN):
            raise self._no_signal_level()
        if remote == before or not (is_in_turn and report.remrssi):
            return math.nan
        noise_dbm = _sik_dbm(report.noise) if 0 < report.noise < _UNKNOWN else None
        return self._snr_db(_sik_dbm(report.rssi), noise_dbm)


class WfbNg(_RadioStatus):
    """It reports signed dBm, each time from the packets since the last report."""

    def _snr_in(self, report: Any, _: float) -> float:  # noqa: ANN401
        signal_dbm, noise_dbm = ((byte + 128) % 256 - 128 for byte in (report.rssi, report.noise))
        # Early versions have no flags here and no noise, and show a loss by the level alone.
        if report.remnoise & _WFB_LINK_LOST or (signal_dbm, noise_dbm) == (-128, 0):
            return math.nan
        if report.rssi == _UNKNOWN or not -128 < signal_dbm < 0:
            raise self._no_signal_level()
        # A chip that measures no noise gives an SNR of zero, and so the signal twice.
        return self._snr_db(signal_dbm, None if noise_dbm == signal_dbm else noise_dbm)


def _sik_dbm(raw: int) -> float:
    return raw / 1.9 - 127
