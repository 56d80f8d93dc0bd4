"""The node's log, written from a thread: a terminal, a pipe or a disk may keep a writer waiting.

rclpy's logger holds the interpreter's lock while it writes, which would stop the ticks from any
thread. So this calls the C function beneath it through ctypes, which lets go of that lock.
"""

import ctypes
import os
import queue
import threading

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.logging import LoggingSeverity
from rclpy.node import Node

from los_relay_search.terminal_text import escaped

_CLOSING_S = 2.0


class _Location(ctypes.Structure):
    """`rcutils_log_location_t`."""

    _fields_ = (("function", ctypes.c_char_p), ("file", ctypes.c_char_p), ("line", ctypes.c_size_t))


class Log:
    """Writes to the console, the log file and /rosout as a ROS logger does, but never waits."""

    def __init__(self, node: Node) -> None:
        self._name = node.get_logger().name.encode()
        # Looked up through rclpy's own library, so that it is the copy that rclpy has set up.
        self._rcutils_log = ctypes.CDLL(rclpy_implementation.__file__).rcutils_log
        text = ctypes.c_char_p
        self._rcutils_log.argtypes = ctypes.POINTER(_Location), ctypes.c_int, text, text
        self._rcutils_log.restype = None
        self._lines: queue.SimpleQueue[tuple[LoggingSeverity, str] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()

    def info(self, line: str) -> None:
        """Log what has happened."""
        self._lines.put((LoggingSeverity.INFO, line))

    def warning(self, line: str) -> None:
        """Log what needs attention."""
        self._lines.put((LoggingSeverity.WARN, line))

    def error(self, line: str) -> None:
        """Log what does not work."""
        self._lines.put((LoggingSeverity.ERROR, line))

    def close(self) -> None:
        """Write what is left."""
        self._lines.put(None)
        self._thread.join(_CLOSING_S)

    def _write(self) -> None:
        location = _Location(b"_write", os.fsencode(__file__), 0)
        for severity, line in iter(self._lines.get, None):
            self._rcutils_log(location, severity, self._name, b"%s", escaped(line).encode())
