"""The node's log, written from a thread: a terminal or a pipe may make a writer wait for ever."""

import queue
import threading

from rclpy.node import Node

from los_relay_search.terminal_text import escaped

_CLOSING_S = 2.0


class Log:
    """Has the two methods of a ROS logger that the node needs, and never waits."""

    def __init__(self, node: Node) -> None:
        self._logger = node.get_logger()
        self._lines: queue.SimpleQueue[tuple[bool, str] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()

    def info(self, line: str) -> None:
        """Log what has happened."""
        self._lines.put((False, escaped(line)))

    def warning(self, line: str) -> None:
        """Log what needs attention."""
        self._lines.put((True, escaped(line)))

    def close(self) -> None:
        """Write what is left."""
        self._lines.put(None)
        self._thread.join(_CLOSING_S)

    def _write(self) -> None:
        for is_warning, line in iter(self._lines.get, None):
            if is_warning:
                self._logger.warning(line)
            else:
                self._logger.info(line)
