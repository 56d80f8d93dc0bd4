"""The life of a node's process: start-up errors as one line, and a clean end on any signal."""

import re
import signal
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

from los_relay_search.errors import InputError
from los_relay_search.terminal_text import escaped

if TYPE_CHECKING:
    from rclpy.node import Node

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Program(Protocol):
    """What a node's process runs."""

    def run(self) -> None:
        """Work until KeyboardInterrupt, or a `StopRequest` of its own."""

    def close(self) -> None:
        """Leave things safe. ROS is still up."""


class StopRequest:
    """Notes a stop signal, for a loop to heed.

    A KeyboardInterrupt would cut a tick in half, and is lost if it lands in a finalizer.
    """

    def __init__(self) -> None:
        self.has_come = False
        for number in STOP_SIGNALS:
            signal.signal(number, self._note)

    def _note(self, _number: int, _frame: object) -> None:
        self.has_come = True


def run_node(name: str, make: "Callable[[Node], Program]") -> int:
    """Run a program on a new node, and return the exit status."""
    try:
        _run(name, make)
    except InputError as error:
        sys.stderr.write(escaped(f"{name}: {error}\n"))
        return 2
    except KeyboardInterrupt:
        pass
    return 0


def _run(name: str, make: "Callable[[Node], Program]") -> None:
    try:
        import rclpy  # noqa: PLC0415 - its absence deserves a better message than a traceback.
        from rclpy.signals import SignalHandlerOptions  # noqa: PLC0415
    except ImportError as error:
        raise InputError("rclpy is missing; source ROS 2 Jazzy, or run `make venv`") from error
    try:
        # rclpy's own handlers would shut ROS down before the program could close.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        node = rclpy.create_node(name, automatically_declare_parameters_from_overrides=True)
    except RuntimeError as error:
        cause = re.sub(r", at \S+:\d+", "", " ".join(str(error).split()))
        raise InputError(f"ROS refused the arguments: {cause}") from error
    try:
        for number in STOP_SIGNALS:
            signal.signal(number, _interrupt_once)
        program = make(node)
        try:
            program.run()
        finally:
            program.close()
    finally:
        node.destroy_node()
        rclpy.try_shutdown()


def _interrupt_once(_number: int, _frame: object) -> None:
    # Ctrl-C under ros2 launch comes twice, and the second must not cut the closing short.
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt
