"""What every driver is, and what those of a Wi-Fi station table share."""

import math
import time
from abc import ABC, abstractmethod
from typing import NamedTuple

from los_relay_search.settings.links import LinkOptions

USUAL_NOISE_DBM = -95.0  # What Linux's drivers assume for a 20 MHz channel.
_FRESH_S = 1.5  # A mesh peer with no traffic is heard once a second, by its beacon.


class RadioError(Exception):
    """The radio cannot be read. The message is one line with the cause, and holds no secret."""


class Driver(ABC):
    """Reads one peer's SNR.

    Attributes:
        caution: What makes its readings less than exact, or nothing.
    """

    def __init__(self, options: LinkOptions) -> None:
        self.options, self.caution = options, ""
        self._noise_dbm: float | None = None

    @abstractmethod
    def read(self) -> float:
        """Wait for the radio, and return the SNR in dB; NaN if the peer was not heard meanwhile.

        Raises:
            RadioError: The radio did not answer, or not in a way that can be trusted. Call again
                to try again.
        """

    @abstractmethod
    def close(self) -> None:
        """Let go of the radio."""

    def _snr_db(self, signal_dbm: float, noise_dbm: float | None) -> float:
        """Prefer a set noise floor: with it the level follows the signal, and not interference."""
        if self.options.noise_floor_dbm is not None:
            return signal_dbm - self.options.noise_floor_dbm
        if noise_dbm is not None and -128 < noise_dbm < 0:
            self._noise_dbm = noise_dbm
        if self._noise_dbm is None:
            self.caution = f"no noise is reported, so {USUAL_NOISE_DBM:g} dBm; set noise_floor_dbm"
            return signal_dbm - USUAL_NOISE_DBM
        self.caution = ""
        return signal_dbm - self._noise_dbm

    def _no_signal_level(self) -> RadioError:
        return RadioError(
            "the radio hears its peer, but gives no signal level;"
            " use a radio or a firmware that reports one"
        )


class Peer(NamedTuple):
    """A row of a Wi-Fi station table. None is a field that the radio does not give."""

    signal_dbm: float | None
    noise_dbm: float | None
    received_packets: float | None
    inactive_s: float | None


class StationTable(Driver):
    """Polls a table in which a lost peer stays for minutes, with the signal of its last frame."""

    def __init__(self, options: LinkOptions) -> None:
        super().__init__(options)
        self._peer_mac = options.source[-1]
        self._polled_s = self._no_level_s = -math.inf
        self._packets: float | None = None

    def read(self) -> float:
        """Do as `Driver.read`."""
        give_up_s = time.monotonic() + _FRESH_S  # A sound radio may miss one frame's level.
        while (snr_db := self._poll()) is None:
            if time.monotonic() > give_up_s:
                raise self._no_signal_level()
        return snr_db

    def _poll(self) -> float | None:
        """Return the SNR, NaN if the peer was not heard, or None if it was, but with no level."""
        time.sleep(max(self._polled_s + 1 / self.options.poll_hz - time.monotonic(), 0.0))
        before_s, self._polled_s = self._polled_s, time.monotonic()
        packets_before, self._packets = self._packets, None
        if (peer := self._look_up()) is None:
            return math.nan
        self._packets, inactive_s = peer.received_packets, peer.inactive_s
        if peer.received_packets is not None:
            # An acknowledgement resets the inactive time too, and brings no new signal.
            is_new = packets_before not in (None, peer.received_packets)
        elif inactive_s is not None:
            is_new = inactive_s < self._polled_s - before_s
        else:
            raise RadioError("it gives no packet count or inactive time to tell a lost peer by")
        is_fresh = is_new and (inactive_s or 0.0) < _FRESH_S
        if peer.signal_dbm is not None and -128 < peer.signal_dbm < 0:
            return self._snr_db(peer.signal_dbm, peer.noise_dbm) if is_fresh else math.nan
        if is_fresh:
            self._no_level_s = self._polled_s
        # The polls between two such frames are no shadow either.
        return None if self._polled_s - self._no_level_s < 2 * _FRESH_S else math.nan

    @abstractmethod
    def _look_up(self) -> Peer | None:
        """Return the peer's row, if it has one."""
