"""The sorties that `test/data/reference` holds. `make reference-bags` flies them anew."""

import shutil
import tempfile
from pathlib import Path

import shapely
from support.bags import as_records, write_records
from support.fences import corners_deg
from support.town import ALL_STRATEGIES, FRAME, TEAM_M, TERMINALS_M, town, town_settings

from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.readings.health import Reading
from los_relay_search.mission.signals import Command, Inputs, TerminalFix
from los_relay_search.mission.supervisor import Supervisor
from los_relay_search.recording.format import Header, Tick
from los_relay_search.recording.priors import load_prior
from los_relay_search.sim import placement
from los_relay_search.sim.flight import for_simulated_radios
from los_relay_search.sim.standin.commander import StandIn
from los_relay_search.sim.standin.direct import DirectConnection

FOLDER = Path(__file__).parents[1] / "data" / "reference"
_TICK_S = 0.1


class Sortie:
    """Starts in the air. Inputs are rounded as a real link rounds them, which keeps bags small."""

    def __init__(self, values, radio="mmwave", terminals_m=TERMINALS_M):
        values = {"strategy": "strongest", "budget.search_s": 20, **values}
        settings = for_simulated_radios(town_settings(values, terminals_m), radio)
        self.radios = placement.radios_for(town(), settings, radio, seed=1)
        self.px4, self.supervisor = StandIn(), Supervisor(settings, prior=load_prior(settings))
        self.connection = DirectConnection(self.px4, FRAME)
        self.header, self.ticks, self.dead_link = None, [], None
        self.px4.time_s = 3.0
        self.px4.set_armed(armed=True)
        self.px4.vehicle.position_enu_m = Vec3(0.0, 0.0, 20.0)
        self.run(3)
        self.tick(Command.START)

    def tick(self, command=None, fixes=()):
        px4, supervisor = self.px4, self.supervisor
        px4.advance(_TICK_S)
        time_s = round(px4.time_s, 1)
        vehicle = self.connection.receive(time_s)
        vehicle = vehicle._replace(
            position_enu_m=_rounded(vehicle.position_enu_m, 2),
            velocity_enu_m_s=_rounded(vehicle.velocity_enu_m_s, 1),
            attitude=_rounded(vehicle.attitude, 0),
            battery_percent=float(round(vehicle.battery_percent)),
            stream_gap_s=round(vehicle.stream_gap_s, 1),
        )
        readings = tuple(
            Reading(time_s, link, round(snr_db, 1))
            for link, radio in enumerate(self.radios)
            for snr_db in radio.poll(time_s, px4.vehicle.position_enu_m, px4.vehicle.attitude)
            if link != self.dead_link
        )
        inputs = Inputs(time_s, vehicle, readings, command, fixes)
        self.connection.send(time_s, supervisor.step(inputs, FRAME))
        if mission := supervisor.mission:
            self.header = self.header or Header.of(mission)
            self.ticks.append(Tick.of(mission, *supervisor.last_tick))

    def run(self, seconds):
        for _ in range(round(seconds / _TICK_S)):
            self.tick()
        return self

    def until(self, state):
        while self.supervisor.state.name != state:
            assert self.px4.time_s < 600, f"never {state}: {self.supervisor.reason}"
            self.tick()
        return self

    def write(self, path):
        write_records(path, *as_records(self.header, self.ticks), "storage")


def _rounded(numbers, digits):
    return type(numbers)(*(round(float(number), digits) for number in numbers))


def one_strategy(strategy):
    radio = "mesh_2g4" if strategy == "strongest" else "mmwave"
    return Sortie({"strategy": strategy}, radio).until("RELAYING").run(1)


def team():
    """Once it relays, terminal 3's radio is off for a while."""
    sortie = Sortie({}, terminals_m=TEAM_M).until("RELAYING")
    sortie.dead_link = 2
    sortie.run(8).dead_link = None
    return sortie.run(8).until("RELAYING")


def follow():
    sortie = Sortie({"budget.search_s": 12}).until("RELAYING")
    for _ in range(20):
        radio = sortie.radios[1]
        radio.move_terminal(radio.terminal_enu_m.moved(Vec3(2.0, 0.0, 0.0)))
        sortie.tick(fixes=(TerminalFix(1, *FRAME.to_geo(radio.terminal_enu_m)[:2]),))
        sortie.run(0.9)
    return sortie.until("FOLLOWING").until("RELAYING")


def resume():
    """A pilot takes it in the search, and the operator aborts while it parks and relays."""
    sortie = Sortie({}).until("SEARCHING").run(8)
    sortie.px4.set_mode("POSCTL")
    for state in ("PARKING", "RELAYING"):
        sortie.run(3).tick(Command.START)
        sortie.until(state).run(2).tick(Command.ABORT)
    sortie.run(3).tick(Command.START)
    return sortie.until("RELAYING")


def warm_start():
    with tempfile.TemporaryDirectory() as folder:
        Sortie({"budget.search_s": 12}).until("RELAYING").run(1).write(Path(folder) / "first")
        sortie = Sortie({"prior_file": f"{folder}/first"}).until("RELAYING")
    settings = sortie.header.settings | {"prior_file": "first"}
    sortie.header = sortie.header._replace(settings=settings)
    return sortie


def way_home():
    """Round a keep-out and past a rally point: by setpoints, and after an abort by commands."""
    ell = shapely.box(8, -25, 11, 25) | shapely.box(-35, -12, 11, -9)
    values = {"fence.keep_out_polygons_deg": corners_deg(ell), "max_altitude_m": 32}
    sortie = Sortie({**values, "strategy": "plane", "budget.search_s": 200}, "ideal")
    sortie.px4.rally_enu_m, sortie.px4.endurance_s = [Vec3(40.0, 0.0, 0.0)], 900
    sortie.until("RELAYING").px4.battery_percent = 24
    sortie.until("HOMING").run(4).tick(Command.ABORT)
    return sortie.until("LANDING").run(1)


SORTIES = {
    **{strategy: lambda strategy=strategy: one_strategy(strategy) for strategy in ALL_STRATEGIES},
    **{fly.__name__: fly for fly in (team, follow, resume, warm_start, way_home)},
}

if __name__ == "__main__":
    shutil.rmtree(FOLDER, ignore_errors=True)
    for name, fly in SORTIES.items():
        fly().write(FOLDER / name)
