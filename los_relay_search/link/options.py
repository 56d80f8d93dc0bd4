"""Settings of a link's source and of the detector."""

from dataclasses import dataclass

from los_relay_search.declare import setting


@dataclass(frozen=True)
class LinkOptions:
    """Where one link's readings come from, and how they become an SNR in dB."""

    topic: str = setting("", "Topic of this link's readings.")
    type: str = setting("std_msgs/msg/Float32", "Message type of the topic.")
    field: str = setting(
        "data",
        "Field with the reading, such as `stats.rssi` or `chains[0]`. In a DiagnosticArray: a key,"
        " or `status name/key`.",
    )
    scale: float = setting(1.0, "The reading is multiplied by this.", "", (-1000, 1000))
    offset_db: float = setting(0.0, "Added after scaling.", "dB", (-300, 300))
    noise_floor_dbm: float | None = setting(
        None, "Subtracted from a reading in dBm to give the SNR.", "dBm", (-200, 0)
    )
    noise_field: str = setting(
        "", "Field with the noise, scaled and offset like the reading and subtracted from it."
    )
    unknown_values: tuple[float, ...] = setting((), "Raw readings that mean unknown, such as 255.")
    saturation_db: float | None = setting(
        None, "SNR at which the radio tops out. Readings there count as clear.", "dB", (-50, 100)
    )
    delay_s: float = setting(0.0, "Age of a reading when it arrives.", "s", (0, 10))
    silence_means: str = setting(
        "unknown", "What it means when readings stop.", choices=("unknown", "blocked")
    )
    timeout_s: float = setting(
        1.5, "Silence begins after this, or four usual gaps if that is longer.", "s", (0.1, 60)
    )
    frozen_after_s: float = setting(
        60.0,
        "A reading in whole steps that stays the same this long is a dead peer's.",
        "s",
        (1, 1e6),
    )


@dataclass(frozen=True)
class DetectorOptions:
    """How an SNR becomes clear or blocked."""

    mode: str = setting(
        "learned",
        "`learned` finds each link's clear level in flight. `threshold` uses the values below.",
        choices=("learned", "threshold"),
    )
    # A radio under the default would sink into its own noise 60 m away, even in free space.
    weakest_clear_db: float = setting(
        -4.0,
        "A level under this, at 100 m, is a shadow's however steady it is. `strongest` does not"
        " relay on less.",
        "dB",
        (-100, 100),
    )
    threshold_db: float = setting(
        -3.0, "Threshold mode: a link is clear above this SNR at 100 m.", "dB", (-100, 100)
    )
    path_loss_exponent: float = setting(
        2.0, "Threshold mode: 2 follows free space with distance, 0 is fixed.", "", (0, 6)
    )
    hysteresis_db: float = setting(
        2.0, "Threshold mode: width of the band in which the verdict stays.", "dB", (0, 30)
    )
