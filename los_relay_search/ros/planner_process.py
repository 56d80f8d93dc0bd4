"""Runs the planner in a process of its own, so that nothing a strategy does can delay a setpoint.

A thread would not do: it shares the interpreter's lock, and a plug-in may hold that for long.
"""

import contextlib
import ctypes
import gc
import math
import multiprocessing
import os
import queue
import signal
import threading
import time
from collections import deque
from multiprocessing.connection import Connection

from los_relay_search.mission.planner.client import PLAN_PATIENCE_S, PLANNER_GONE
from los_relay_search.mission.planner.worker import Answer, Job, Planner
from los_relay_search.ros.process import STOP_SIGNALS

_PR_SET_PDEATHSIG = 1
# Less lets a plan delay setpoints on a starved companion; more starves the plans on a busy one.
# `benchmarks/node.py eighth` and `stream` show each.
_NICENESS = 12


class PlannerProcess:
    """A `Worker`. Make it before ROS starts its threads, because it forks.

    A fork shares the libraries' memory, and knows the strategies that this program has registered.
    """

    def __init__(self) -> None:
        self.answers: deque[Answer] = deque()
        self._jobs: queue.SimpleQueue[tuple[Job, deque[Answer]]] = queue.SimpleQueue()
        self._busy_since_s = math.inf
        context = multiprocessing.get_context("fork")
        self._pipe, theirs = context.Pipe()
        gc.freeze()  # Or the collector would touch, and so copy, every page.
        self._process = context.Process(target=_serve, args=(theirs, os.getpid()), name="planner")
        self._process.start()
        theirs.close()
        threading.Thread(target=self._carry, name="planner_pipe", daemon=True).start()

    @property
    def problem(self) -> str:
        """Why no sortie can be planned, or nothing."""
        if not self._process.is_alive():
            return f"the planner has exited with status {self._process.exitcode}; restart the node"
        is_hung = time.monotonic() - self._busy_since_s > PLAN_PATIENCE_S
        return "the planner hangs in the strategy; restart the node" if is_hung else ""

    @property
    def plans_ready(self) -> float:
        """What to give the mission as `Inputs.plans_ready`."""
        return len(self.answers) if self._process.is_alive() else PLANNER_GONE

    def give_way(self) -> None:
        """Let the control loop go first whenever both want one core."""
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, self._process.pid or 0, os.nice(0) + _NICENESS)

    def for_a_new_sortie(self) -> "PlannerProcess":
        """Drop the answers to all the jobs so far."""
        self.answers = deque()
        return self

    def submit(self, job: Job) -> None:
        """Queue a job. This never waits."""
        self._jobs.put((job, self.answers))

    def close(self) -> None:
        """End the process, whatever it is doing."""
        self._process.kill()
        self._process.join()

    def _carry(self) -> None:
        with contextlib.suppress(EOFError, OSError):  # `problem` tells of it.
            while True:
                job, answers = self._jobs.get()
                if answers is self.answers:
                    self._busy_since_s = time.monotonic()
                    self._pipe.send(job)
                    answers.append(self._pipe.recv())
                    self._busy_since_s = math.inf


def _serve(pipe: Connection, node_pid: int) -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)  # Ctrl-C comes to both; the node decides.
    # The kernel ends it with the node. A watching thread could not, under a hung plug-in.
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    planner = Planner()
    while os.getppid() == node_pid:
        pipe.send(planner.do(pipe.recv()))
