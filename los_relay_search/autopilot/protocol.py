"""What the node, the simulator and the soak need of a connection to an autopilot."""

from typing import Protocol

from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.mission.signals import Geofence, Outputs, Vehicle


class Autopilot(Protocol):
    """Call `receive` and then `send` once a tick. Neither blocks."""

    @property
    def frame(self) -> LocalFrame | None:
        """The map frame, once the take-off point is known."""

    @property
    def geofence(self) -> Geofence:
        """The fence that is loaded in the autopilot."""

    def receive(self, time_s: float, *, in_sortie: bool = False) -> Vehicle:
        """Return the newest state, which also has the autopilot's traits and how it returns."""

    def send(self, time_s: float, outputs: Outputs) -> None:
        """Pass on the tick's setpoint and request."""
