"""What a relay position is worth, with the constants of Zheng and Chen (arXiv 2209.15161).

Both objectives fall with the distance to the farther terminal, so one search serves either.
Each method takes one distance as a float, quickly, or many as an array.
"""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from los_relay_search.geometry.vector import Floats
from los_relay_search.settings.declare import setting

Amount = TypeVar("Amount", float, Floats)


@dataclass(frozen=True)
class Channel:
    """A 28 GHz link between the aircraft and one terminal."""

    transmit_power_dbm: float = setting(30.0, "Transmit power.", "dBm", (-50, 100))
    bandwidth_hz: float = setting(1e9, "Bandwidth.", "Hz", (1, 1e12))
    noise_dbm_hz: float = setting(-169.0, "Noise power density.", "dBm/Hz", (-220, -50))
    clear_loss_db: float = setting(61.4, "Path loss at 1 m, in sight.", "dB", (0, 200))
    clear_exponent: float = setting(2.0, "Path loss exponent, in sight.", "", (1, 8))
    clear_shadowing_db: float = setting(1.0, "Shadowing margin, in sight.", "dB", (0, 50))
    blocked_loss_db: float = setting(72.0, "Path loss at 1 m, out of sight.", "dB", (0, 200))
    blocked_exponent: float = setting(2.92, "Path loss exponent, out of sight.", "", (1, 8))
    blocked_shadowing_db: float = setting(5.0, "Shadowing margin, out of sight.", "dB", (0, 50))

    def snr_db(self, distance_m: Amount, in_sight: bool = True) -> Amount:  # noqa: FBT001, FBT002
        """Return the mean SNR, less the shadowing margin."""
        if in_sight:
            loss_db, exponent = self.clear_loss_db + self.clear_shadowing_db, self.clear_exponent
        else:
            loss_db = self.blocked_loss_db + self.blocked_shadowing_db
            exponent = self.blocked_exponent
        noise_dbm = self.noise_dbm_hz + 10 * math.log10(self.bandwidth_hz)
        return self.transmit_power_dbm - noise_dbm - loss_db - 10 * exponent * _decades(distance_m)

    def capacity_bit_s(self, distance_m: Amount, *, in_sight: bool = True) -> Amount:
        """Return the capacity that the model expects. A flight's comes from its measured SNR."""
        return self.shannon_bit_s(self.snr_db(distance_m, in_sight))

    def shannon_bit_s(self, snr_db: Amount) -> Amount:
        """Return Shannon's capacity: W log2(1 + SNR)."""
        return self.bandwidth_hz * math.log2(10) * _decades(1 + 10 ** (snr_db / 10))


PAPERS_CHANNEL = Channel()


@dataclass(frozen=True)
class PowerTransfer:
    """Wireless charging of a terminal that is in sight."""

    transmit_power_dbm: float = setting(40.0, "Power sent for charging.", "dBm", (-50, 100))
    efficiency: float = setting(0.6, "Share of received power that becomes DC.", "", (0.001, 1))
    gain_db: float = setting(-30.0, "Channel gain at 1 m.", "dB", (-200, 0))
    exponent: float = setting(3.0, "Path loss exponent.", "", (1, 8))

    def harvested_w(self, distance_m: Amount) -> Amount:
        """Return the DC power at the terminal."""
        at_reference_dbw = self.transmit_power_dbm - 30 + self.gain_db
        return self.efficiency * 10 ** (
            at_reference_dbw / 10 - self.exponent * _decades(distance_m)
        )


def _decades(ratio: Amount) -> Amount:
    """Return log10, but never under zero: the models hold from 1 m outwards."""
    if isinstance(ratio, np.ndarray):
        return np.log10(np.maximum(ratio, 1.0))
    return math.log10(max(ratio, 1.0))
