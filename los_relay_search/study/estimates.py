"""Means and shares with 95 % confidence intervals."""

import math
from typing import NamedTuple

from scipy.special import stdtrit

from los_relay_search.geometry.vector import Floats


class ConfidenceInterval(NamedTuple):
    """A value, and the half-width of its interval; that is NaN for a single pair."""

    value: float
    ci95: float

    def text(self, decimals: int) -> str:
        """Return it as "12.3 ± 0.4", or a dash if it has no meaning."""
        parts = [f"{number:,.{decimals}f}" for number in self if not math.isnan(number)]
        return " ± ".join(parts) or "-"


def mean(values: Floats) -> ConfidenceInterval:
    """Return the mean, with Student's interval."""
    count = len(values)
    if count < 2:
        return ConfidenceInterval(float(values[0]) if count else math.nan, math.nan)
    error = float(values.std(ddof=1)) / math.sqrt(count)
    return ConfidenceInterval(float(values.mean()), float(stdtrit(count - 1, 0.975)) * error)


def percent(values: Floats, references: Floats) -> ConfidenceInterval:
    """Return one mean as a percentage of another over the same pairs, by the delta method."""
    reference = float(references.mean())
    if reference == 0:
        return ConfidenceInterval(math.nan, math.nan)
    ratio = float(values.mean()) / reference
    return ConfidenceInterval(100 * ratio, 100 * mean(values - ratio * references).ci95 / reference)
