"""The real node's setpoint stream, CPU and memory. Linux only.

python benchmarks/node.py stream    a sortie in real time, with every core kept busy
python benchmarks/node.py eighth    the same, with the node held to an eighth of one core
python benchmarks/node.py ticks     the longest tick with each strategy and a slow plug-in, and RViz
python benchmarks/node.py hour      a simulated hour of RELAYING, in lock-step
python benchmarks/node.py hills     the first plan, ticks and memory: a 5 km fence, eight terminals
"""

import argparse
import contextlib
import fcntl
import math
import multiprocessing
import os
import struct
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import yaml
from nav_msgs.msg import Path as PathMessage
from visualization_msgs.msg import MarkerArray

from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.settings.file import load_settings
from los_relay_search.settings.strategy_names import BUILT_IN, ENTRY_POINT_GROUP
from los_relay_search.sim import placement
from los_relay_search.sim.processes import Processes, Simulation, free_ports, settings_beside
from los_relay_search.sim.standin import main
from los_relay_search.sim.standin.server import StandInServer
from los_relay_search.sim.watcher import Watcher
from los_relay_search.study.hill_groups import draw_hill_groups
from los_relay_search.world.hills import write_sample_model
from los_relay_search.world.load import load_city

WORLD, NAMESPACE = "helsinki", f"/benchmark_{os.getpid()}"
SETPOINT_ID = (84).to_bytes(3, "little")
SIOCGSTAMP = 0x8906
PLUG_IN = """
import numpy as np
from los_relay_search import Leg, Strategy

class Sluggish(Strategy):
    def observe(self, samples):
        sum(range(5_000_000))  # One call, which never lets go of the interpreter's lock.
        super().observe(samples)

    def search(self):
        for height_m in (90, 118):
            sum(range(100_000_000))
            turns = np.linspace(0, 6.28, 5000)
            circle_m = np.c_[40 * np.cos(turns), 40 * np.sin(turns), 0 * turns + height_m]
            yield Leg(circle_m, "circle")
"""
# Stops the node's processes for seven eighths of each tenth of a second, on one core.
LIMITER = """
import os, signal, sys, time
pids = list(map(int, sys.argv[1:]))
for pid in pids:
    for thread in os.listdir(f"/proc/{pid}/task"):
        os.sched_setaffinity(int(thread), [0])
signal.signal(signal.SIGTERM, lambda *_: sys.exit())
try:
    while True:
        for number, seconds in ((signal.SIGSTOP, 0.0875), (signal.SIGCONT, 0.0125)):
            for pid in pids:
                os.kill(pid, number)
            time.sleep(seconds)
finally:
    for pid in pids:
        os.kill(pid, signal.SIGCONT)
"""


def node_and_planner(processes):
    pid = processes.running["relay_search"].pid
    return [pid, *map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())]


def cpu_s(pids):
    lines = (Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids)
    return sum(int(line[11]) + int(line[12]) for line in lines) / os.sysconf("SC_CLK_TCK")


def memory_mb(pids):
    """Return the node's resident memory, plus what the planner does not share with it."""

    def kilobytes(pid, key):
        return int(Path(f"/proc/{pid}/smaps_rollup").read_text().split(f"\n{key}:")[1].split()[0])

    own_kb = (kilobytes(pid, "Private_Dirty") + kilobytes(pid, "Private_Clean") for pid in pids[1:])
    return (kilobytes(pids[0], "Rss") + sum(own_kb)) * 1.024e-3


def peak_memory_mb(pids):
    """Return `memory_mb`, plus how far each process has fallen from its own peak."""
    peaks, nows = (
        [int(Path(f"/proc/{pid}/status").read_text().split(key)[1].split()[0]) for pid in pids]
        for key in ("VmHWM:", "VmRSS:")
    )
    return memory_mb(pids) + (sum(peaks) - sum(nows)) * 1.024e-3


@contextlib.contextmanager
def sortie(speed, strategy="strongest", radio="mmwave", site=None):
    """Start the two nodes and a stand-in on a thread. Yield the processes and the server."""
    world, settings, take_off = site or (WORLD, settings_beside(WORLD), None)
    ports, city, values = free_ports(), load_city(world), load_settings(settings)
    start = placement.take_off_point(city, values, take_off)
    px4 = placement.stand_in_at(city, values, LocalFrame(*start[:2]))
    server = StandInServer(px4, start, [f"udpout:127.0.0.1:{port}" for port in ports])
    for port in server.ports:
        port.open()
    with tempfile.TemporaryDirectory() as folder:
        nodes = Simulation(world, settings, {"record_dir": folder}, radio, ports=ports).nodes()
        nodes["relay_search"] |= {"use_sim_time": speed > 1, "strategy": strategy}
        nodes["relay_search"]["budget.search_s"] = 900.0 if strategy == "strongest" else 120.0
        processes = Processes(Path(folder), NAMESPACE)
        install_plug_in(Path(folder))
        try:
            for name, values in reversed(nodes.items()):
                processes.start_node(name, values, env={**os.environ, "PYTHONPATH": folder})
            yield processes, server
        finally:
            processes.stop()


def install_plug_in(folder):
    (folder / "sluggish.py").write_text(PLUG_IN)
    (metadata := folder / "sluggish-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: sluggish\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(
        f"[{ENTRY_POINT_GROUP}]\nsluggish = sluggish:Sluggish"
    )


def wait_for(processes, state, meanwhile=lambda: time.sleep(0.5)):
    while f"{state}:" not in processes.log("relay_search"):
        if "outcome:" in processes.log("relay_search") or processes.casualty():
            sys.exit(processes.log("relay_search"))
        meanwhile()


def time_setpoints(server):
    """Note when the kernel received each setpoint, so that our own delays do not count."""
    transport, arrivals_s = server.ports[0].transport, []
    read = transport.read

    def stamped():
        packet = read()
        if packet[7:10] == SETPOINT_ID:
            seconds, microseconds = struct.unpack(
                "qq", fcntl.ioctl(transport, SIOCGSTAMP, bytes(16))
            )
            arrivals_s.append(seconds + microseconds / 1e6)
        return packet

    transport.read = stamped
    return arrivals_s


def stream(*, is_limited=False):
    with sortie(speed=1) as (processes, server):
        arrivals_s, memories_mb = time_setpoints(server), []
        threading.Thread(target=main.serve, args=(server, 1), daemon=True).start()
        wait_for(processes, "WAITING")
        pids = node_and_planner(processes)
        if is_limited:
            processes.start("limiter", [sys.executable, "-c", LIMITER, *map(str, pids)])
        for core in range(0 if is_limited else os.cpu_count()):
            processes.start(f"busy_{core}", [sys.executable, "-c", "while True: pass"])
        wait_for(processes, "TAKEOFF")
        first, began_s, began_cpu_s = len(arrivals_s), time.monotonic(), cpu_s(pids)
        wait_for(
            processes, "RELAYING", lambda: time.sleep(0.5) or memories_mb.append(memory_mb(pids))
        )
        elapsed_s, gaps_ms = time.monotonic() - began_s, np.diff(arrivals_s[first:]) * 1000
        print(f"{len(gaps_ms) / elapsed_s:.1f} setpoints a second for {elapsed_s:.0f} s")
        print(
            f"gaps: 99 % under {np.percentile(gaps_ms, 99):.0f} ms, longest {gaps_ms.max():.0f} ms"
        )
        share = (cpu_s(pids) - began_cpu_s) / elapsed_s
        print(f"CPU, with the planner: {100 * share:.1f} % of a core")
        print(f"peak memory, with the planner: {max(memories_mb):.0f} MB")
        print(last_words(processes))


def last_words(processes):
    processes.stop()
    return processes.log("relay_search").splitlines()[-1].partition(": ")[2]


def ticks():
    """Each sortie has a process to itself, because a stand-in's thread never ends."""
    sorties = [(name, radio) for name in BUILT_IN for radio in ("mmwave", "mesh_2g4")]
    for arguments in (*sorties, ("sluggish", "mmwave")):
        in_a_process(tick, *arguments)


def in_a_process(function, *arguments):
    process = multiprocessing.get_context("fork").Process(target=function, args=arguments)
    process.start()
    process.join()


def tick(strategy, radio, site=None):
    with sortie(1000, strategy, radio, site) as (processes, server):
        threading.Thread(target=main.serve, args=(server, 20), daemon=True).start()
        watcher = Watcher(NAMESPACE)
        watcher.watch(MarkerArray, "relay_search/markers", 1)
        watcher.watch(PathMessage, "relay_search/path", 1)
        watcher.wait_for(lambda: watcher.text("outcome") or processes.casualty(), 900)
        flown = f"{watcher.text('outcome')} after {server.px4.time_s:.0f} s"
        flown += f", {peak_memory_mb(node_and_planner(processes)):.0f} MB at most"
        print(f"{strategy}, {radio}: {flown}; {last_words(processes)}", flush=True)


def hour():
    with sortie(speed=1000) as (processes, server):
        threading.Thread(target=main.serve, args=(server, 1000), daemon=True).start()
        wait_for(processes, "RELAYING")
        pids, began_s = node_and_planner(processes), server.px4.time_s
        for minutes in range(0, 61, 10):
            while server.px4.time_s < began_s + 60 * minutes:
                time.sleep(0.2)
            print(f"after {minutes} min: {memory_mb(pids):.1f} MB", flush=True)
        print(processes.log("relay_search").splitlines()[-1])


def hills():
    with tempfile.TemporaryDirectory() as folder:
        write_sample_model(model := Path(folder, "hills.tif"))
        (group,) = draw_hill_groups(load_city(model), 1, seed=0, terminals=8)
        values = {"terrain.file": str(model), "min_altitude_m": 40.0, "fence.radius_m": 5000.0}
        for number, terminal in enumerate(group.terminals, 1):
            values |= {f"terminal_{number}.{name}": v for name, v in terminal._asdict().items()}
        (settings := Path(folder, "hills.yaml")).write_text(yaml.safe_dump(values))
        site = str(model), settings, group.terminals[0][:2]
        in_a_process(first_plan, site)
        in_a_process(tick, "strongest", "telemetry_900", site)


def first_plan(site):
    """Time it in real time, from the start of the search until the aircraft is on its way."""
    with sortie(1, radio="telemetry_900", site=site) as (processes, server):
        threading.Thread(target=main.serve, args=(server, 1), daemon=True).start()
        wait_for(processes, "SEARCHING", lambda: time.sleep(0.02))
        began_s, began_m = time.monotonic(), server.px4.vehicle.position_enu_m
        while math.dist(server.px4.vehicle.position_enu_m[:2], began_m[:2]) < 0.5:
            time.sleep(0.02)
        print(f"it moved off {time.monotonic() - began_s:.1f} s after the search began", flush=True)


if __name__ == "__main__":
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parts = {
        "stream": stream,
        "eighth": lambda: stream(is_limited=True),
        "ticks": ticks,
        "hour": hour,
        "hills": hills,
    }
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()
