"""The `radio_driver` program: publishes one link's SNR. Its parameters are that `link_N`'s."""

import math
import sys
import time
from typing import TYPE_CHECKING

from los_relay_search.errors import InputError
from los_relay_search.radios.catalog import new_driver
from los_relay_search.radios.driver import RadioError
from los_relay_search.ros.process import run_node
from los_relay_search.settings.declare import build
from los_relay_search.settings.links import LinkOptions

if TYPE_CHECKING:
    from rclpy.node import Node

_RETRY_S = 1.0


class DriverNode:
    """Publishes NaN while the radio hears no peer, and nothing while it does not answer."""

    def __init__(self, node: "Node") -> None:
        # Imported here, so that run_node can first say if ROS is missing.
        from rclpy.exceptions import InvalidTopicNameException  # noqa: PLC0415
        from std_msgs.msg import Float32  # noqa: PLC0415

        from los_relay_search.ros import parameters  # noqa: PLC0415
        from los_relay_search.ros.log import Log  # noqa: PLC0415

        options = build(LinkOptions, parameters.given_values(node))
        options.check(node.get_name())
        if not options.has_driver:
            raise InputError("set driver to wifi, ubus, sik or wfb_ng")
        self._driver, self._log = new_driver(options, node.get_name()), Log(node)
        try:
            publisher = node.create_publisher(Float32, options.topic, 10)
        except InvalidTopicNameException as error:
            raise InputError(
                f"{options.topic!r} is no topic name; use letters, digits, _ and /"
            ) from error
        self._publisher, self._message = publisher, Float32

    def run(self) -> None:
        """Read until a signal. Each new trouble is logged once."""
        said: str | None = None
        has_answered = False
        while True:
            try:
                snr_db = float(self._driver.read())
                # A first answer has nothing to be compared with, so its NaN shows no shadow.
                if has_answered or not math.isnan(snr_db):
                    self._publisher.publish(self._message(data=snr_db))
                trouble, has_answered = self._driver.caution, True
            except RadioError as error:
                trouble, has_answered = str(error), False
                time.sleep(_RETRY_S)
            if trouble and trouble != said:
                self._log.warning(trouble)
            elif trouble != said:
                self._log.info(f"the radio answers; publishing {self._driver.options.topic}")
            said = trouble

    def close(self) -> None:
        """Let go of the radio."""
        self._driver.close()
        self._log.close()


def main() -> int:
    """Run the node, and return the exit status."""
    return run_node("radio_driver", DriverNode)


if __name__ == "__main__":
    sys.exit(main())
