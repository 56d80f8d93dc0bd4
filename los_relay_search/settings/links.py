"""Settings of a link's source and of the detector."""

import re
from dataclasses import dataclass

from los_relay_search.errors import InputError
from los_relay_search.settings.declare import setting

MAVLINK_DRIVERS = ("sik", "wfb_ng")
_NEEDED = {
    "none": (),
    "wifi": ("interface", "peer"),
    "ubus": ("address", "interface", "peer", "login_file"),
    "sik": ("address",),
    "wfb_ng": ("address",),
}
_CONVERSIONS = ("type", "field", "scale", "offset_db", "noise_field", "unknown_values")
_MAC = re.compile(r"[0-9a-f]{2}([:-][0-9a-f]{2}){5}", re.IGNORECASE)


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
        None,
        "Subtracted from a reading in dBm to give the SNR. A driver prefers it to the radio's own.",
        "dBm",
        (-200, 0),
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
        "unknown",
        "What it means when readings stop. Our drivers tell the two apart themselves.",
        choices=("unknown", "blocked"),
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
    driver: str = setting(
        "none", "Which of our drivers publishes the topic.", choices=tuple(_NEEDED)
    )
    address: str = setting("", "`ubus`: the radio's URL. `sik` and `wfb_ng`: as `mavlink_url`.")
    interface: str = setting("", "`wifi` and `ubus`: the wireless interface, such as `wlan0`.")
    peer: str = setting("", "`wifi` and `ubus`: the terminal's MAC address, in quotes.")
    login_file: str = setting("", "`ubus`: a file with one line, `USER:PASSWORD`.")
    certificate_file: str = setting("", "`ubus` over HTTPS: the radio's own certificate, as PEM.")
    poll_hz: float = setting(5.0, "`wifi` and `ubus`: how often to ask.", "Hz", (1, 20))
    needed_snr_db: float | None = setting(
        None,
        "SNR that its traffic needs. With any set, `strongest` parks once every need is met.",
        "dB",
        (-50, 100),
    )

    @property
    def has_driver(self) -> bool:
        """Whether one of our drivers publishes the topic."""
        return self.driver != "none"

    @property
    def source(self) -> tuple[str, ...]:
        """What its driver reads, or nothing."""
        peer = self.peer.lower().replace("-", ":")
        return (self.address, self.interface, peer) if self.has_driver else ()

    def check(self, name: str) -> None:
        """Refuse settings that do not go together. `name` is the group's."""
        if "@" in self.address or "?" in self.address:  # Never repeated: it may be a password.
            raise InputError(f"{name}.address may hold no login; put that in {name}.login_file")
        if self.noise_field and self.noise_floor_dbm is not None:
            raise InputError(f"{name} has noise_field and noise_floor_dbm; keep one")
        for key in _NEEDED[self.driver]:
            if not getattr(self, key):
                raise InputError(f"{name}.{key} is required by the {self.driver} driver")
        if self.peer and not _MAC.fullmatch(self.peer):
            raise InputError(f"{name}.peer is no MAC address; write it as '00:30:1a:4e:bb:01'")
        for key in _CONVERSIONS if self.has_driver else ():
            if getattr(self, key) != getattr(LinkOptions, key):
                raise InputError(
                    f"{name}.{key} does not apply, as its driver publishes dB; remove it"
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
