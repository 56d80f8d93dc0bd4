"""One request to the autopilot, on a connection that may lose it."""

import math

from los_relay_search.mission.signals import Request, Vehicle, mode_of

# Tune with: docs/tuning.md, "soak".

IN_FLIGHT_S = 0.5  # A request has arrived by then, or is lost.
PATIENCE_S = 5.0  # The autopilot has obeyed by then, or never will.
_PROMPT_TICK_S = 0.25  # No request is sent after a longer tick, whose heartbeat may be stale.
_PROMPT_PATIENCE_S = 2.0  # After this long without a short tick, it is sent anyway.
_LONGEST_WAIT_S = 1.5  # Bounds the wait if the clock steps back.


class PendingRequest:
    """Sends one request, and again for as long as the autopilot does not acknowledge it.

    Call `step` only while nobody has interfered. It sends only on a heartbeat of that very tick: an
    older one could hide a takeover, which the request would then override.
    """

    def __init__(self, request: Request, after_s: float) -> None:
        self.request = request
        self._after_s = after_s
        self.sent_s = self.first_sent_s = math.inf

    @property
    def has_sent(self) -> bool:
        """Whether the request has gone at least once."""
        return self.sent_s < math.inf

    def step(self, elapsed_s: float, time_s: float, vehicle: Vehicle) -> Request | None:
        """Return the request when its moment has come."""
        self._after_s = min(self._after_s, time_s + _LONGEST_WAIT_S)  # The clock may step back.
        # After a long tick, a heartbeat that is read now may have waited all that time.
        is_prompt = elapsed_s <= _PROMPT_TICK_S or time_s - self._after_s > _PROMPT_PATIENCE_S
        is_fresh = is_prompt and vehicle.heartbeat_s == time_s and time_s > self._after_s
        if not is_fresh or (self.has_sent and vehicle.is_answered):
            return None
        self.sent_s, self._after_s = time_s, time_s + IN_FLIGHT_S
        self.first_sent_s = min(self.first_sent_s, time_s)
        return self.request

    def was_obeyed(self, vehicle: Vehicle) -> bool:
        """Tell whether the autopilot is in the mode that it was asked for."""
        return self.has_sent and vehicle.mode == mode_of(self.request, vehicle.autopilot)
