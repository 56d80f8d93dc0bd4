"""Whether a sortie will work, by the map: go, marginal or no-go, and why."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import shapely

from los_relay_search.elevation.site import read_terrain
from los_relay_search.errors import InputError
from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.frames import GeoPoint, LocalFrame
from los_relay_search.mission.motion.limits import Limits
from los_relay_search.mission.motion.return_clearance import return_altitude_m
from los_relay_search.mission.signals import Geofence, ReturnProfile, Vehicle
from los_relay_search.settings.schema import Settings
from los_relay_search.sim import placement
from los_relay_search.sim.radios.radio_file import RadioFile
from los_relay_search.status.warnings import terrain_cautions
from los_relay_search.study.floor import MapFloor
from los_relay_search.study.forecast import MapForecast
from los_relay_search.study.launch_sites import best_launches, launch_from
from los_relay_search.study.path_profile import PathProfile
from los_relay_search.world.city import City

GO, MARGINAL, NO_GO = "go", "marginal", "no-go"
# Tune with: docs/tuning.md, "verdict".
# The margin that a go needs: heights are wrong, a map shows no trees, and a search falls short.
_SURE_DB, _SURE_AMONG_HILLS_DB = 6.0, 12.0
_LEAST_STAY_S, _AMPLE_STAY_S = 60.0, 300.0


class LinkOutlook(NamedTuple):
    """What the map expects of one link, at the best place."""

    name: str
    snr_db: float
    needed_snr_db: float
    profile: PathProfile

    @property
    def margin_db(self) -> float:
        """How far it is over its need."""
        return self.snr_db - self.needed_snr_db


class Assessment:
    """A plan for one take-off point. Shapes are in the city's frame.

    Attributes:
        fence: The area that the aircraft may fly over.
        cautions: What closes a part of the site, or belies the map.
        launch: The take-off point that was given.
        launches: The best few.
        verdict: `GO`, `MARGINAL` or `NO_GO`.
        reason: Why, as a sentence with no capital or stop.
    """

    def __init__(
        self, forecast: MapForecast, settings: Settings, fence: shapely.Geometry, take_off: GeoPoint
    ) -> None:
        self.forecast, self.settings, self.fence = forecast, settings, fence
        city, best_m = forecast.city, forecast.best_m
        self.floor = MapFloor.under(city, fence)
        self._contradiction = self.floor.contradiction(city.standing(take_off))
        self.cautions = [self._contradiction] if self._contradiction else []
        profiles = (
            PathProfile(city, at_m, best_m, spec.frequency_hz)
            for at_m, spec in zip(forecast.terminals_m, forecast.specs, strict=True)
        )
        levels_db = forecast.best_snrs_db.tolist(), forecast.needs_db.tolist()
        self.links = list(map(LinkOutlook, settings.names, *levels_db, profiles))
        self.launch = launch_from(forecast, settings, take_off, "take-off")
        self.launches = best_launches(forecast, settings)
        weakest = min(self.links, key=lambda link: link.margin_db)
        self.verdict, self.reason = GO, f"every need is met by {int(weakest.margin_db)} dB or more"
        if doubts := "; ".join(self._doubts(weakest)):
            self.verdict, self.reason = MARGINAL, doubts
        if obstacles := "; ".join(self._obstacles()):
            self.verdict, self.reason = NO_GO, obstacles

    @property
    def left_out(self) -> list[LinkOutlook]:
        """Those whose need is not met at the place that meets most."""
        return [link for link in self.links if link.margin_db < 0]

    def _obstacles(self) -> Iterator[str]:
        if self.settings.min_altitude_m < self.floor.height_m:
            yield f"min_altitude_m is under a roof, so raise it to {self.floor.height_m}"
        roofs_m = self.floor.belying_roofs_m(self.forecast.city.standing(self.launch.place))
        if roofs_m and self.settings.min_altitude_m < max(roofs_m):
            yield "the ground rises, and puts roofs above min_altitude_m; set terrain.file"
        if left_out := self.left_out:
            names = " and ".join(link.name for link in left_out)
            is_all = len(left_out) == len(self.links)
            yield (
                "no place inside the fence meets the needs"
                if is_all
                else f"no one place serves everybody, and the best leaves out {names}"
            )
        if self.launch.refusal:
            yield f"the node would not start: {self.launch.refusal}"
        elif self.launch.stay_s < min(_LEAST_STAY_S, self.settings.budget.relay_s or math.inf):
            yield "after the trip and the search, the battery leaves under a minute to relay"

    def _doubts(self, weakest: LinkOutlook) -> Iterator[str]:
        sure_db = _SURE_AMONG_HILLS_DB if self.forecast.is_far else _SURE_DB
        if weakest.margin_db < sure_db:
            yield (
                f"{weakest.name} has only {int(weakest.margin_db)} dB over its need, and what the"
                f" map does not show can take {sure_db:g}"
            )
        if self.launch.stay_s < min(_AMPLE_STAY_S, self.settings.budget.relay_s or math.inf):
            yield f"the battery leaves only {self.launch.stay_s / 60:.1f} minutes to relay"
        if self._contradiction:
            yield "the ground is not level, and the plan takes it to be"


def assess(
    city: City, settings: Settings, radio: RadioFile, take_off: tuple[float, float] | None = None
) -> Assessment:
    """Plan inside the limits that the node would keep. By default it starts amid the terminals."""
    terminals_m = placement.terminals_in(city, settings)
    frame = LocalFrame(*(take_off or placement.take_off_point(city, settings)[:2]))
    hard, cautions = Airspace(settings.min_altitude_m, settings.max_altitude_m), []
    if terrain := read_terrain(settings, frame):
        limits = Limits(settings, frame, Geofence(), terrain)
        profile = ReturnProfile(return_altitude_m(settings, terrain))
        limits.update(0.0, Vehicle(return_profile=profile))
        if limits.problem:
            raise InputError(limits.problem)
        hard, cautions = limits.hard, list(terrain_cautions(settings, terrain))
    fence = (hard.fence or settings.fence.build(frame)).transformed(city.shift_from(frame).of_rows)
    hard = replace(hard, fence=fence, ground=city.ground)
    legs = hard.shrunk(settings.motion.altitude_margin_m, settings.fence.margin_m)
    forecast = MapForecast(city, terminals_m, radio, legs, settings.service_needs_db)
    plan = Assessment(forecast, settings, fence.area, GeoPoint(frame.lat_deg, frame.lon_deg))
    plan.cautions += cautions
    return plan
