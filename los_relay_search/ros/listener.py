"""Listens to some links' topics for a few seconds, on a node and a context of its own."""

import functools
import os
import time
from collections.abc import Mapping
from dataclasses import replace

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from los_relay_search.errors import InputError
from los_relay_search.link.readings.fields import reading_in
from los_relay_search.link.readings.health import Reading
from los_relay_search.link.readings.listening import Reception, summarize_reception
from los_relay_search.ros.sources import subscribe
from los_relay_search.ros.startup import message_class, resolve_topic
from los_relay_search.settings.links import LinkOptions

_DISCOVERY_S = 3.0


def listen(
    links: Mapping[int, LinkOptions], listen_s: float, namespace: str = ""
) -> dict[int, Reception]:
    """Return what each gave. If none has a publisher, it returns once discovery is over."""
    links = {
        n: replace(each, topic=resolve_topic(each.topic, namespace)) for n, each in links.items()
    }
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = rclpy.create_node(f"relay_check_{os.getpid()}", context=context)
        try:
            return _listen(node, links, listen_s)
        finally:
            node.destroy_node()
    finally:
        context.try_shutdown()


def _listen(node: Node, links: Mapping[int, LinkOptions], listen_s: float) -> dict[int, Reception]:
    readings: dict[int, list[Reading]] = {link: [] for link in links}
    troubles: dict[int, str] = {}

    def take(link: int, message: object) -> None:
        try:
            readings[link] += filter(
                None, [reading_in(message, links[link], link, time.monotonic())]
            )
        except InputError as error:
            troubles[link] = str(error)

    def is_published(link: int) -> bool:
        return link not in troubles and bool(
            node.count_publishers(node.resolve_topic_name(links[link].topic))
        )

    for link, options in links.items():
        try:
            subscribe(
                node, message_class(options.type), options.topic, functools.partial(take, link)
            )
        except InputError as error:  # noqa: PERF203
            troubles[link] = str(error)
    executor, began_s = SingleThreadedExecutor(context=node.context), time.monotonic()
    executor.add_node(node)
    while time.monotonic() - began_s < (
        listen_s if any(map(is_published, links)) else min(listen_s, _DISCOVERY_S)
    ):
        executor.spin_once(timeout_sec=0.1)
    for link in links.keys() - troubles.keys():
        if not (readings[link] or is_published(link)):
            troubles[link] = f"nothing publishes {links[link].topic}; start that radio's driver"
    executor.shutdown()
    return {
        link: summarize_reception(links[link], readings[link], troubles.get(link, ""))
        for link in links
    }
