"""What a few seconds of one link's readings say of it, for `los-relay check`."""

import statistics
from collections.abc import Sequence
from typing import NamedTuple

from los_relay_search.link.readings.health import DBM_LIKE_DB, LinkHealth, Reading
from los_relay_search.settings.links import LinkOptions

_LEAST_READINGS = 5  # Fewer cannot show that a level stands still.
# With this share of the readings on the top value, the radio is called saturated.
_CLIPPED_SHARE = 0.6
_COARSE_VALUE_COUNT = 3  # With no more distinct values than this, coarse steps explain that share.
_SATURATION_DB = 75.0  # Some -20 dBm over the noise, where receivers top out.


class Reception(NamedTuple):
    """One link. The levels are None if it gave no reading; `trouble` then says why."""

    rate_hz: float = 0.0
    snr_db: float | None = None
    least_db: float | None = None
    greatest_db: float | None = None
    is_stuck: bool = False
    is_saturated: bool = False
    trouble: str = ""
    has_failed: bool = False  # Its driver could not read the radio.

    def __str__(self) -> str:
        if self.snr_db is None:
            return self.trouble
        levels = f"{self.snr_db:.1f} dB ({self.least_db:.1f} to {self.greatest_db:.1f})"
        verdict = "neither stuck nor saturated"
        if self.is_saturated:
            verdict = "saturated; check again farther from the terminal, or use its RSSI"
        elif self.is_stuck:
            verdict = "stuck; move the aircraft, and if it stays so the driver repeats old values"
        return ", ".join(filter(None, (f"{self.rate_hz:.1f} Hz", levels, verdict, self.trouble)))


def summarize_reception(
    options: LinkOptions, readings: Sequence[Reading], trouble: str = ""
) -> Reception:
    """Describe the readings. `trouble` is whatever else is known to be wrong."""
    health = LinkHealth(options)
    # One that the node would drop as frozen must count, or nothing could ever show as stuck.
    usable = [(each.time_s, db) for each in readings if (db := health.convert(each)) is not None]
    if not usable:
        unheard = "the radio answers, and does not hear its peer"
        message = unheard if options.has_driver else "it gives only values that mean unknown"
        return Reception(trouble=trouble or (message if readings else f"{options.topic} is silent"))
    times_s, snrs_db = zip(*usable, strict=True)
    span_s, top_db, distinct = times_s[-1] - times_s[0], max(snrs_db), len(set(snrs_db))
    is_mostly_top = snrs_db.count(top_db) >= _CLIPPED_SHARE * len(snrs_db)
    is_clipped = distinct > _COARSE_VALUE_COUNT and is_mostly_top
    median_db = statistics.median(snrs_db)
    second_db = min(sorted(snrs_db)[-2:])  # The highest may be wild.
    in_dbm = "which looks like dBm; set noise_floor_dbm" if second_db < DBM_LIKE_DB else ""
    return Reception(
        (len(times_s) - 1) / span_s if span_s else 0.0,
        median_db,
        min(snrs_db),
        top_db,
        is_stuck=distinct == 1 and len(snrs_db) >= _LEAST_READINGS,
        is_saturated=is_clipped or health.is_saturated(median_db) or median_db >= _SATURATION_DB,
        trouble=trouble or in_dbm,
    )
