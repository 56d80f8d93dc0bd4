"""What a radio's YAML file can say."""

import math
from dataclasses import MISSING, dataclass

from los_relay_search.settings.declare import setting

_THERMAL_NOISE_DBM_HZ = -174.0
PATTERNS = ("isotropic", "dipole", "collinear", "patch", "table")


@dataclass(frozen=True)
class AntennaSpec:
    """An antenna whose gain is the same on every bearing."""

    pattern: str = setting(
        "dipole", "A `patch` faces up on a terminal and down on the aircraft.", choices=PATTERNS
    )
    gain_db: float = setting(
        0.0, "Added to the pattern: an array's gain, or a cable's loss.", "dB", (-60, 60)
    )
    null_depth_db: float = setting(
        15.0, "A named pattern's nulls fill in this far under its peak.", "dB", (0, 60)
    )
    elevations_deg: tuple[float, ...] = setting(
        (), "For `table`: rising elevations. Up is positive on the aircraft too.", "deg", (-90, 90)
    )
    gains_dbi: tuple[float, ...] = setting(
        (), "For `table`: the gain at each. The end values hold beyond.", "dBi", (-100, 60)
    )


@dataclass(frozen=True)
class ScatterSpec:
    """The level that belongs to each place."""

    sigma_db: float = setting(3.5, "Standard deviation between places.", "dB", (0, 20))
    correlation_m: float = setting(
        25.0, "Distance at which the correlation falls to 1/e.", "m", (1, 1000)
    )


@dataclass(frozen=True)
class FadingSpec:
    """The change from one frame to the next."""

    k_factor_db: float = setting(
        13.0, "Rician K of a lone path. Further paths lower it.", "dB", (-20, 100)
    )
    branches: int = setting(
        1, "Independent fades that a frame averages, over antennas and bandwidth.", "", (1, 1000)
    )


@dataclass(frozen=True)
class DriverSpec:
    """How frames become readings."""

    rate_hz: float = setting(5.0, "Readings a second.", "Hz", (0.03, 10))
    averaging_s: float = setting(0.0, "Mean age of the frames in its moving average.", "s", (0, 5))
    latency_s: float = setting(0.0, "Time that a reading takes to arrive.", "s", (0, 5))
    step_db: float = setting(1.0, "Readings are rounded to this. 0: not rounded.", "dB", (0, 10))

    @property
    def delay_s(self) -> float:
        """The mean age of what a reading says, when it arrives."""
        return self.averaging_s + self.latency_s


@dataclass(frozen=True)
class RadioSpec:
    """The two ends of one link."""

    frequency_hz: float = setting(MISSING, "Carrier frequency.", "Hz", (1e8, 1e11))
    bandwidth_hz: float = setting(MISSING, "Bandwidth.", "Hz", (1e3, 1e10))
    transmit_power_dbm: float = setting(MISSING, "The terminal's power.", "dBm", (-50, 60))
    noise_figure_db: float = setting(
        7.0, "Noise over the thermal floor, interference included.", "dB", (0, 60)
    )
    sensitivity_snr_db: float = setting(0.0, "Frames under this SNR are lost.", "dB", (-50, 60))
    steered: bool = setting(
        default=False, description="Beams follow the strongest path, and hear no other."
    )
    wall_loss_db: float = setting(
        0.0, "Loss at each bounce, beyond that of smooth concrete.", "dB", (0, 100)
    )
    airframe_db: float = setting(
        5.0, "Gain on the aircraft's best side, less that on its worst.", "dB", (0, 40)
    )
    terminal_antenna: AntennaSpec = AntennaSpec()
    aircraft_antenna: AntennaSpec = AntennaSpec()
    scatter: ScatterSpec = ScatterSpec()
    fading: FadingSpec = FadingSpec()
    driver: DriverSpec = DriverSpec()

    @property
    def noise_dbm(self) -> float:
        """The receiver's noise power."""
        return _THERMAL_NOISE_DBM_HZ + 10 * math.log10(self.bandwidth_hz) + self.noise_figure_db
