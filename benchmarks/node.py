"""The real node's setpoint stream, CPU and memory. Linux only.

python benchmarks/node.py stream    a sortie in real time, with every core kept busy
python benchmarks/node.py hour      a simulated hour of RELAYING, in lock-step
"""

import argparse
import contextlib
import fcntl
import os
import struct
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from los_relay_search.mission.settings_file import load_settings
from los_relay_search.sim import scene, standin_main
from los_relay_search.sim.processes import Processes, Simulation, free_ports, settings_beside
from los_relay_search.sim.standin import StandIn
from los_relay_search.sim.standin_server import StandInServer
from los_relay_search.world.load import load_city

WORLD = "helsinki"
SETPOINT_ID = (84).to_bytes(3, "little")
SIOCGSTAMP = 0x8906


def cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory_mb(pid, key="VmRSS"):
    return int(Path(f"/proc/{pid}/status").read_text().split(f"{key}:")[1].split()[0]) * 1.024e-3


@contextlib.contextmanager
def sortie(speed):
    """Start the two nodes and a stand-in on a thread. Yield the processes and the server."""
    ports, settings = free_ports(), settings_beside(WORLD)
    start = scene.take_off_point(load_city(WORLD), load_settings(settings))
    server = StandInServer(StandIn(), start, [f"udpout:127.0.0.1:{port}" for port in ports])
    for port in server.ports:
        port.open()
    with tempfile.TemporaryDirectory() as folder:
        nodes = Simulation(WORLD, settings, {"record_dir": folder}, "mmwave", ports=ports).nodes()
        nodes["relay_search"]["use_sim_time"] = speed > 1
        processes = Processes(Path(folder), f"/benchmark_{os.getpid()}")
        try:
            for name, values in nodes.items():
                processes.start_node(name, values)
            yield processes, server
        finally:
            processes.stop()


def wait_for(processes, state):
    while f"{state}:" not in processes.log("relay_search"):
        if "outcome:" in processes.log("relay_search") or processes.casualty():
            sys.exit(processes.log("relay_search"))
        time.sleep(0.5)


def time_setpoints(server):
    """Note when the kernel received each setpoint, so that our own delays do not count."""
    connection, arrivals_s = server.ports[0]._connection, []  # noqa: SLF001
    receive = connection.recv

    def stamped(size):
        packet = receive(size)
        if packet and packet[7:10] == SETPOINT_ID:
            seconds, microseconds = struct.unpack(
                "qq", fcntl.ioctl(connection.fd, SIOCGSTAMP, bytes(16))
            )
            arrivals_s.append(seconds + microseconds / 1e6)
        return packet

    connection.recv = stamped
    return arrivals_s


def stream():
    with sortie(speed=1) as (processes, server):
        arrivals_s = time_setpoints(server)
        threading.Thread(target=standin_main.serve, args=(server, 1), daemon=True).start()
        for core in range(os.cpu_count()):
            processes.start(f"busy_{core}", [sys.executable, "-c", "while True: pass"])
        wait_for(processes, "TAKEOFF")
        pid = processes.running["relay_search"].pid
        first, began_s, began_cpu_s = len(arrivals_s), time.monotonic(), cpu_s(pid)
        wait_for(processes, "RELAYING")
        elapsed_s, gaps_ms = time.monotonic() - began_s, np.diff(arrivals_s[first:]) * 1000
        print(f"{len(gaps_ms) / elapsed_s:.1f} setpoints a second for {elapsed_s:.0f} s")
        print(
            f"gaps: 99 % under {np.percentile(gaps_ms, 99):.0f} ms, longest {gaps_ms.max():.0f} ms"
        )
        print(f"CPU: {100 * (cpu_s(pid) - began_cpu_s) / elapsed_s:.1f} % of a core")
        print(f"peak memory: {memory_mb(pid, 'VmHWM'):.0f} MB")


def hour():
    with sortie(speed=1000) as (processes, server):
        threading.Thread(target=standin_main.serve, args=(server, 1000), daemon=True).start()
        wait_for(processes, "RELAYING")
        pid, began_s = processes.running["relay_search"].pid, server.px4.time_s
        for minutes in range(0, 61, 10):
            while server.px4.time_s < began_s + 60 * minutes:
                time.sleep(0.2)
            print(f"after {minutes} min: {memory_mb(pid):.1f} MB", flush=True)
        print(processes.log("relay_search").splitlines()[-1])


if __name__ == "__main__":
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=["stream", "hour"])
    {"stream": stream, "hour": hour}[parser.parse_args().part]()
