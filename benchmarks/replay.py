"""Times the replay of an hour's bag, and measures its peak memory. The targets: 60 s and 500 MB.

    python benchmarks/replay.py

It records a simulated sortie that searches and then relays for the rest of an hour. It also copies
that flight's pose and links into a survey bag, beside 1 GB of images that must not be decoded.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from mcap.reader import make_reader
from mcap.writer import Writer

from los_relay_search.geometry.frames import FrameShift, LocalFrame
from los_relay_search.link.readings.health import Reading
from los_relay_search.mission.signals import TICK_S, Inputs
from los_relay_search.mission.supervisor import Supervisor
from los_relay_search.recording.format import Header, Tick
from los_relay_search.recording.topics import POSE_TOPIC
from los_relay_search.recording.writer import BagWriter
from los_relay_search.settings.file import load_settings
from los_relay_search.sim import placement
from los_relay_search.sim.flight import for_simulated_radios
from los_relay_search.sim.processes import settings_beside
from los_relay_search.sim.standin.commander import StandIn
from los_relay_search.sim.standin.direct import DirectConnection
from los_relay_search.world.load import load_city

WORLD, RADIO = "helsinki", "mesh_2g4"
HOUR_S = 3600
IMAGE_BYTES = 640 * 480


def fly(settings):
    """Yield the mission, inputs and outputs of each tick of an hour."""
    city, px4, supervisor = load_city(WORLD), StandIn(), Supervisor(settings)
    frame = LocalFrame(*placement.take_off_point(city, settings)[:2])
    link, to_city = DirectConnection(px4, frame), FrameShift(frame, city.frame)
    radios = list(enumerate(placement.radios_for(city, settings, RADIO, seed=0)))
    while px4.time_s < HOUR_S:
        px4.advance(TICK_S)
        time_s, place_m = px4.time_s, to_city(px4.vehicle.position_enu_m)
        readings = [
            Reading(time_s, n, db)
            for n, radio in radios
            for db in radio.poll(time_s, place_m, px4.vehicle.attitude)
        ]
        inputs = Inputs(time_s, link.receive(time_s), tuple(readings))
        outputs = supervisor.step(inputs, frame)
        link.send(time_s, outputs)
        if supervisor.mission:
            yield supervisor.mission, inputs, outputs


def record(path):
    """Record the hour, print what that cost, and return the map frame."""
    settings = load_settings(settings_beside(WORLD), {"strategy": "strongest"})
    writer, ticks, writing_s = None, 0, 0.0
    for mission, inputs, outputs in fly(for_simulated_radios(settings, RADIO)):
        began_s = time.perf_counter()
        writer = writer or BagWriter(path, Header.of(mission))
        writer.write(Tick.of(mission, inputs, outputs))
        ticks, writing_s = ticks + 1, writing_s + time.perf_counter() - began_s
    writer.finish()
    print(
        f"recording: {ticks} ticks, ending in {mission.state.name}; {path.stat().st_size / 1e6:.0f}"
        f" MB; {1e3 * writing_s / ticks:.2f} ms a tick, {100 * writing_s / HOUR_S:.1f} % of a core"
    )
    return mission.frame


def copy_as_survey(source, target):
    """Keep the pose and the links, and add an image of noise every second."""
    noise = np.random.default_rng(0)
    with source.open("rb") as inlet, target.open("wb") as outlet:
        writer, channels, due_ns = Writer(outlet), {}, 0
        writer.start("ros2")
        image = writer.register_schema("sensor_msgs/msg/Image", "", b"")
        camera = writer.register_channel("/camera", "cdr", image)
        for schema, channel, message in make_reader(inlet).iter_messages(
            [POSE_TOPIC, "/link_1/snr", "/link_2/snr"]
        ):
            if channel.topic not in channels:
                kind = writer.register_schema(schema.name, schema.encoding, schema.data)
                channels[channel.topic] = writer.register_channel(channel.topic, "cdr", kind)
            time_ns = message.log_time
            writer.add_message(channels[channel.topic], time_ns, message.data, time_ns)
            if time_ns >= due_ns:
                writer.add_message(camera, time_ns, noise.bytes(IMAGE_BYTES), time_ns)
                due_ns = time_ns + 10**9
        writer.finish()


def measure(label, bag, *options):
    """Replay in a process of its own, so that the peak memory is the replay's."""
    command = [sys.executable, "-m", "los_relay_search.cli", "replay", bag, "--json", *options]
    began_s = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        result = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    matched = f", {result['replay']['ticks_matched']} ticks matched" if result["replay"] else ""
    print(
        f"{label}: {usage.ru_utime + usage.ru_stime:.1f} s of CPU, {time.monotonic() - began_s:.1f}"
        f" s in all, {usage.ru_maxrss / 1024:.0f} MB; {result['duration_s']:.0f} s read{matched}"
    )


def main():
    with tempfile.TemporaryDirectory() as scratch:
        sortie, survey = Path(scratch, "sortie.mcap"), Path(scratch, "survey.mcap")
        report = f"--world={WORLD}", f"--report={scratch}/report.html"
        frame = record(sortie)
        measure("replay", sortie)
        measure("replay with the city and the report", sortie, *report)
        copy_as_survey(sortie, survey)
        origin = f"--origin={frame.lat_deg},{frame.lon_deg}"
        label = f"survey of {survey.stat().st_size / 1e9:.1f} GB with the city and the report"
        measure(label, survey, f"--settings={settings_beside(WORLD)}", origin, *report)


if __name__ == "__main__":
    main()
