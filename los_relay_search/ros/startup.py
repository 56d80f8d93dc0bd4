"""Refuses beforehand what the node would refuse as it starts. It opens no port and needs no ROS."""

import importlib
import importlib.util
import re

from los_relay_search.autopilot.transports import check_url
from los_relay_search.elevation.site import check_terrain_file
from los_relay_search.errors import InputError
from los_relay_search.geometry.position_messages import Locator
from los_relay_search.link.readings.fields import reading_in
from los_relay_search.mission.preflight import check_fence_reaches_terminals
from los_relay_search.radios.catalog import new_driver
from los_relay_search.recording.priors import load_prior
from los_relay_search.settings.schema import Settings
from los_relay_search.settings.sections import NODE_NAME, namespace_parts

_TOPIC = re.compile(r"(?:/[A-Za-z_]\w*)+", re.ASCII)
_LONGEST_TOPIC = 247  # DDS allows 255 characters, and ROS keeps 8 for its prefix.
_MESSAGE_TYPE = re.compile(r"([A-Za-z]\w*)/(?:msg/)?([A-Z]\w*)", re.ASCII)
_FIX_TYPE = "sensor_msgs/NavSatFix"


def check_startable(settings: Settings, namespace: str = "") -> None:
    """Raise the first reason why the node or a driver would not start with these settings."""
    _check_topics(settings, namespace)
    has_ros = importlib.util.find_spec("rclpy") is not None
    for number, link in enumerate(settings.links, 1):
        if link.has_driver:
            new_driver(link, f"link_{number}")
        try:
            _split_type(link.type)
            if has_ros:
                reading_in(message_class(link.type)(), link, number - 1, 0.0)
        except InputError as error:
            raise InputError(f"link_{number}: {error}") from error
    check_terrain_file(settings)
    if settings.position_topic:
        passive_locator(settings)
        return
    check_url(settings.mavlink_url)
    check_fence_reaches_terminals(settings)
    load_prior(settings)


def passive_locator(settings: Settings) -> Locator:
    """Return what places `position_topic` on the Earth, or refuse settings that cannot."""
    locator = Locator(settings.position_type, settings.position_origin)
    if locator.needs_origin:
        raise InputError("a local position needs position_origin: [LAT, LON] of the take-off")
    return locator


def message_class(name: str) -> type:
    """Import a message type named as `std_msgs/msg/Float32` or `std_msgs/Float32`."""
    package, kind = _split_type(name)
    try:
        found: type = getattr(importlib.import_module(f"{package}.msg"), kind)
    except (ImportError, AttributeError) as error:
        raise InputError(f"no message type {name!r}; check it, and source its workspace") from error
    return found


def resolve_topic(topic: str, namespace: str) -> str:
    """Return a topic's full name as the node in that namespace has it; nothing if it is invalid."""
    base = "".join(f"/{part}" for part in namespace_parts(namespace))
    name = f"{base}/{NODE_NAME}{topic[1:]}" if topic == "~" or topic.startswith("~/") else topic
    name = re.sub(r"\{(?:ns|namespace)\}", base or "/", name).replace("{node}", NODE_NAME)
    name = name if name.startswith("/") else f"{base}/{name}"
    return name if _TOPIC.fullmatch(name) and len(name) <= _LONGEST_TOPIC else ""


def _split_type(name: str) -> tuple[str, str]:
    if not (found := _MESSAGE_TYPE.fullmatch(name)):
        raise InputError(f"no message type {name!r}; write it as std_msgs/msg/Float32")
    return found[1], found[2]


def _check_topics(settings: Settings, namespace: str) -> None:
    """Refuse a bad name, and two types on one topic."""
    topics = [
        (f"link_{n}.topic", each.topic, each.type) for n, each in enumerate(settings.links, 1)
    ]
    topics += [
        (f"terminal_{n}.fix_topic", each.fix_topic, _FIX_TYPE)
        for n, each in enumerate(settings.terminals, 1)
        if each.fix_topic
    ]
    if settings.position_topic:
        topics.append(("position_topic", settings.position_topic, settings.position_type))
    first_use: dict[str, tuple[str, str]] = {}
    for name, topic, kind in topics:
        if not (full_name := resolve_topic(topic, namespace)):
            raise InputError(f"{name}: {topic!r} is no topic name; use letters, digits, _ and /")
        other, its_kind = first_use.setdefault(full_name, (name, kind))
        if its_kind.rpartition("/")[2] != kind.rpartition("/")[2]:
            raise InputError(f"{other} and {name} are both {full_name}, with two types; change one")
    read = [(resolve_topic(link.topic, namespace), link.field) for link in settings.links]
    if len(set(read)) < len(read):
        raise InputError("two links read the same topic and field; give each its own")
