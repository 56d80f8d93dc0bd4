"""When the aircraft must hold still and wait, and when it has waited too long."""

from los_relay_search.mission.states import Ending, Outcome
from los_relay_search.mission.vehicle.estimate import Estimate
from los_relay_search.mission.vehicle.guards import HEIGHT_JUMP_M

# Tune with: docs/tuning.md, "soak".

_POSITION_PATIENCE_S = 3.0  # How long it waits for a lost position.
_JUMPING_PATIENCE_S = 20.0  # How long it waits for one that keeps jumping.


class Pauses:
    """Times the faults that may pass: a bad or jumping position, and an unknown link."""

    def __init__(self, time_s: float) -> None:
        self._position_good_s = self._links_good_s = time_s

    def check(
        self, time_s: float, estimate: Estimate, unknown_link: str, link_patience_s: float
    ) -> str | Ending:
        """Return why to wait, or why to give up, or nothing."""
        without_position_s = time_s - self._position_good_s
        if estimate.fault:
            is_overdue = without_position_s > _POSITION_PATIENCE_S
            return Ending(Outcome.POSITION_LOST, estimate.fault) if is_overdue else estimate.fault
        if not estimate.is_settled:
            if without_position_s > _JUMPING_PATIENCE_S:
                return Ending(Outcome.POSITION_LOST, "the position estimate keeps jumping")
            return "the position estimate jumped"
        if abs(estimate.jumped_enu_m.z) > HEIGHT_JUMP_M:
            # Nobody knows which height was the true one, and so where the floor is.
            reason = f"the height estimate jumped by {estimate.jumped_enu_m.z:+.0f} m"
            return Ending(Outcome.POSITION_LOST, reason)
        self._position_good_s = time_s
        if unknown_link:
            is_overdue = time_s - self._links_good_s > link_patience_s
            return Ending(Outcome.CANNOT_TELL, unknown_link) if is_overdue else unknown_link
        self._links_good_s = time_s
        return estimate.warning
