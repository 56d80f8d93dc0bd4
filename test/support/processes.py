"""A relay node, its radios and its autopilot as real processes, with an operator's view of them."""

import contextlib
import itertools
import os
import re

from diagnostic_msgs.msg import DiagnosticArray
from std_srvs.srv import Trigger
from support.town import FRAME

from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.mission.states import ENDED, State
from los_relay_search.sim.processes import Processes
from los_relay_search.sim.watcher import Watcher

PATIENCE_S = 240  # Only a hang takes this long, however busy the machine.
STATE_IN_LOG = re.compile(r"\[INFO\] .*?\]: ([A-Z_]+): ")
FLIGHT = set(State) - ENDED - {State.WAITING}
_numbers = itertools.count()


class Station:
    def __init__(self, folder):
        self.namespace = f"/test_{os.getpid()}_{next(_numbers)}"
        self.processes = Processes(folder, self.namespace)
        self.watcher = Watcher(self.namespace)
        self.watcher.watch(DiagnosticArray, "diagnostics", 10)
        self._states_passed = 0

    def close(self):
        statuses = self.processes.stop()
        self.watcher.close()
        return statuses

    def start_all(self, simulation, values=(), **options):
        """Start the three processes, with other values or `Popen` options for the relay node."""
        nodes = simulation.nodes()
        self.processes.start("standin_px4", simulation.standin())
        self.processes.start_node("simulated_radios", nodes["simulated_radios"])
        self.processes.start_node("relay_search", nodes["relay_search"] | dict(values), **options)

    def until(self, goal, patience_s=PATIENCE_S):
        """Wait for a condition, or until the node has been in a state since the last such wait.

        A busy machine can hide a brief state from a look at the newest, so the node's log decides.
        """

        def states():
            return STATE_IN_LOG.findall(self.log())[self._states_passed :]

        def is_met():
            return goal() if callable(goal) else goal in states()

        def is_hopeless():
            is_in_flight = not callable(goal) and State[goal] in FLIGHT
            has_ended = is_in_flight and any(State[name] in ENDED for name in states())
            return self.processes.casualty() or has_ended

        self.watcher.wait_for(lambda: is_met() or is_hopeless(), patience_s)
        assert is_met(), f"{self.processes.casualty()}\n{self.log()}"
        if not callable(goal):
            self._states_passed += states().index(goal) + 1

    def log(self):
        with contextlib.suppress(FileNotFoundError):
            return self.processes.log("relay_search")
        return ""

    def ask(self, kind, service, **fields):
        client = self.watcher.node.create_client(kind, f"relay_search/{service}")
        assert client.wait_for_service(PATIENCE_S)
        # The server may not have discovered us yet, and would then drop its answer.
        self.until(lambda: self.diagnostic("search"))
        self.watcher.wait_for(lambda: False, 0.5)
        answer = client.call_async(kind.Request(**fields))
        assert self.watcher.wait_for(answer.done, PATIENCE_S)
        return answer.result()

    def call(self, service):
        return self.ask(Trigger, service)

    def diagnostic(self, name, key=None):
        """The newest message of one status, or one of its values."""
        array = self.watcher.newest.get("diagnostics")
        for status in array.status if array else ():
            if status.name == f"relay_search: {name}":
                return {entry.key: entry.value for entry in status.values}.get(key, status.message)
        return ""

    def relay_m(self, frame=FRAME):
        """Where the node says that it parked, in the town's frame."""
        self.until(lambda: "relay_search/relay" in self.watcher.newest)
        fix = self.watcher.newest["relay_search/relay"]
        return frame.to_enu(GeoPoint(fix.latitude, fix.longitude, fix.altitude))

    def cut_the_power(self):
        """End every process with no chance to tidy up."""
        while self.processes.running:
            process = self.processes.running.popitem()[1]
            process.kill()
            process.wait()

    def kill_node(self):
        process = self.processes.running.pop("relay_search")
        process.kill()
        process.wait()
