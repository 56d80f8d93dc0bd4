"""Counts the path and the time that the search took."""


class Odometer:
    """Counts from the tick after the aircraft first reaches the search's start.

    Attributes:
        path_m: The length of the setpoint's path. The aircraft's own is longer, as it wanders.
        time_s: The time that took.
    """

    def __init__(self) -> None:
        self.path_m = self.time_s = 0.0
        self._began_at_m: float | None = None

    def count(self, elapsed_s: float, flown_m: float, *, has_begun: bool) -> None:
        """Take one tick. `flown_m` is the setpoint's whole path so far."""
        if self._began_at_m is not None:
            self.path_m = flown_m - self._began_at_m
            self.time_s += elapsed_s
        elif has_begun:
            self._began_at_m = flown_m
