"""Radios that put RADIO_STATUS into the MAVLink stream they carry: SiK and wfb-ng."""

import math
import time
from abc import abstractmethod
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from los_relay_search.autopilot.port import Port, heartbeat
from los_relay_search.autopilot.transports import check_url
from los_relay_search.radios.driver import Driver, RadioError
from los_relay_search.settings.links import LinkOptions

# Not the vehicle's own system: its heartbeats go on the air, and must pass for nobody else's.
_OUR_SYSTEM, _OUR_COMPONENT = 254, mavlink.MAV_COMP_ID_USER1
_HEARTBEAT_S, _PATIENCE_S = 1.0, 3.0
_SIK_SENDER = ord("3"), ord("D")
_SIK_FORGETS_S = 3.5  # It zeroes the remote fields six half-seconds after the last packet.
_WFB_LINK_LOST = 1  # In `remnoise`, which wfb-ng uses for flags.


class _RadioStatus(Driver):
    """Sends heartbeats too, because a SiK radio reports only after each that it carries."""

    def __init__(self, options: LinkOptions) -> None:
        super().__init__(options)
        check_url(options.address, "address")
        self._port = Port(options.address, _OUR_SYSTEM, _OUR_COMPONENT)
        self._beat_s = -math.inf

    def read(self) -> float:
        port, give_up_s = self._port, time.monotonic() + _PATIENCE_S
        while (now_s := time.monotonic()) < give_up_s:
            if not port.open():
                raise RadioError(port.problem)
            if now_s - self._beat_s >= _HEARTBEAT_S:
                self._beat_s = now_s
                port.send(heartbeat(mavlink.MAV_TYPE_GENERIC))
            port.wait(max(self._beat_s + _HEARTBEAT_S - now_s, 0.0))
            reports = [each for each in port.drain() if each.get_type() == "RADIO_STATUS"]
            if reports:
                return self._snr_in(reports[-1], time.monotonic())
        raise RadioError(
            f"no RADIO_STATUS comes on {port.url}; check the address and the baud rate"
        )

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

    def _snr_in(self, report: Any, time_s: float) -> float:  # noqa: ANN401
        if (report.get_srcSystem(), report.get_srcComponent()) != _SIK_SENDER:
            raise RadioError("this RADIO_STATUS is not a SiK radio's; for wfb-ng, use wfb_ng")
        is_in_turn = time_s - self._reported_s < _PATIENCE_S
        remote, before = (report.remrssi, report.remnoise), self._remote
        self._remote, self._reported_s = remote, time_s
        if remote != before or not is_in_turn:
            self._changed_s = time_s
        elif report.remrssi and time_s - self._changed_s > _SIK_FORGETS_S:
            # The peer is there, so this is no shadow; but no level can be proven fresh.
            raise RadioError("the peer's figures stand still; it sends none while its link is full")
        if remote == before or not (is_in_turn and report.remrssi and 0 < report.rssi < 255):
            return math.nan
        noise_dbm = _sik_dbm(report.noise) if 0 < report.noise < 255 else None
        return self._snr_db(_sik_dbm(report.rssi), noise_dbm)


class WfbNg(_RadioStatus):
    """It reports signed dBm, each time from the packets since the last report."""

    def _snr_in(self, report: Any, _: float) -> float:  # noqa: ANN401
        if (report.get_srcSystem(), report.get_srcComponent()) == _SIK_SENDER:
            raise RadioError("this RADIO_STATUS is a SiK radio's; use the driver sik")
        signal_dbm, noise_dbm = ((byte + 128) % 256 - 128 for byte in (report.rssi, report.noise))
        if report.remnoise & _WFB_LINK_LOST or not -128 < signal_dbm < 0:
            return math.nan
        # A chip that measures no noise gives an SNR of zero, and so the signal twice.
        return self._snr_db(signal_dbm, None if noise_dbm == signal_dbm else noise_dbm)


def _sik_dbm(raw: int) -> float:
    return raw / 1.9 - 127
