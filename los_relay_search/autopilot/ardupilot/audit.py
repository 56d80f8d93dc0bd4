"""Names the ArduPilot parameters that would endanger a sortie. We never write them."""

import math
from collections.abc import Callable, Collection, Iterator

from los_relay_search.autopilot.ardupilot.parameters import ArduPilotParameters
from los_relay_search.settings.schema import Settings

USUAL_GROUND_STATION = 255
_LEAVES_A_PILOT_AND_A_LANDING = 16 | 8  # Of FS_OPTIONS.
_NO_POSITION_CONTROL = 16 | 32  # Of GUID_OPTIONS.
_FENCE_FLOOR = 8  # Of FENCE_TYPE.
_LEAST_LOW_SHARE = 2.9 / 4.2  # A lithium-ion cell can be flown down to 3 V.
_DOWN = "the aircraft will come down on whatever is below"
_DEAF = "ArduPilot will obey the node alone, and not the ground station"
_NO_WATCHDOG = "if the node stops, the aircraft will hover until its battery is flat"

_Rules = dict[str, tuple[Callable[[float, Settings], bool], str]]
_RULES: _Rules = {
    "FS_GCS_ENABLE": (
        lambda value, _: value == 1,
        "if the node stops, the aircraft will not fly straight home; set 1 (RTL)",
    ),
    "FS_GCS_TIMEOUT": (
        lambda value, _: 3 <= value <= 10,
        "the node's death must bring RTL soon, and a few lost packets must not; set 5",
    ),
    "FS_OPTIONS": (
        lambda value, _: not ~int(value) & _LEAVES_A_PILOT_AND_A_LANDING,
        "if the node stops, RTL will override the pilot, or a landing; set 24 (bits 3 and 4)",
    ),
    "SYSID_ENFORCE": (lambda value, _: value == 0, f"{_DEAF}; set 0"),
    "MAV_OPTIONS": (lambda value, _: not int(value) & 1, f"{_DEAF}; clear bit 0"),
    "GUID_TIMEOUT": (
        # The last setpoint is flown on for this long, and the next comes after 0.2 s.
        lambda value, _: 0.4 <= value <= 0.6,
        "if the node stops, the aircraft must brake before it leaves the fence; set 0.5",
    ),
    "GUID_OPTIONS": (
        lambda value, _: not int(value) & _NO_POSITION_CONTROL,
        "the aircraft will drift from its setpoints; clear bits 4 and 5",
    ),
    "FLTMODE_CH": (
        lambda value, _: value > 0,
        "the sticks never take over from the node, so the pilot needs a mode switch; set 5",
    ),
    "RTL_ALT_M": (
        lambda value, settings: value >= settings.min_altitude_m + 1,
        "a return may fly among the roofs; set at least 1 m over min_altitude_m",
    ),
    "RTL_CONE_SLOPE": (
        lambda value, _: value < 0.5,
        "near home, a return will not climb before it flies sideways; set 0",
    ),
    "RTL_ALT_TYPE": (
        lambda value, _: value == 0,
        "the node cannot tell at what height a return will fly; set 0",
    ),
    "RTL_ALT_FINAL_M": (
        lambda value, _: value == 0,
        "a return will hover over home and never land; set 0",
    ),
    "RTL_CLIMB_MIN_M": (
        lambda value, _: value == 0,
        "a return may climb over max_altitude_m; set 0",
    ),
    "BATT_FS_LOW_ACT": (
        lambda value, _: value == 2,
        "on a low battery ArduPilot will not fly straight home; set 2 (RTL)",
    ),
    "BATT_FS_CRT_ACT": (
        lambda value, _: value != 5,
        "on a critical battery the motors will stop; set 1 (Land)",
    ),
    "MOT_BAT_VOLT_MAX": (
        lambda value, _: value > 0,
        "ArduPilot takes any pack for a full one, and the node cannot check; set 4.2 V a cell",
    ),
    "FS_THR_ENABLE": (lambda value, _: value not in (3, 5), f"if RC is lost, {_DOWN}; set 1 (RTL)"),
    "WP_SPD": (
        lambda value, settings: value >= settings.speeds.level_m_s,
        "the aircraft cannot keep up; lower speeds.level_m_s",
    ),
}
_FENCE_RULES: _Rules = {
    "FENCE_ACTION": (lambda value, _: value not in (2, 5), f"at the fence, {_DOWN}; set 1 (RTL)"),
    "FENCE_TYPE": (
        lambda value, _: not int(value) & _FENCE_FLOOR,
        "ArduPilot will drop setpoints under its floor, which the node does not keep; clear bit 3",
    ),
    "FENCE_ALT_MAX_TP": (
        lambda value, _: value == 1,
        "the node counts the fence's ceiling from home; set 1",
    ),
}


def dangers(
    parameters: ArduPilotParameters, settings: Settings, *, has_fence: bool
) -> Iterator[str]:
    """Yield one line for each parameter that is unsafe, or that ArduPilot did not give."""
    for name in parameters.unknown():
        yield f"ArduPilot did not give {name}; check it by hand"
    for name, (is_safe, danger) in (_RULES | _FENCE_RULES if has_fence else _RULES).items():
        if not math.isnan(value := parameters.get(name)) and not is_safe(value, settings):
            yield _line(parameters, name, danger)
    if parameters.get("BATT_LOW_VOLT") < _LEAST_LOW_SHARE * parameters.get("MOT_BAT_VOLT_MAX"):
        danger = "the percentage does not show a weak pack, so nothing would; set 3.5 V a cell"
        yield _line(parameters, "BATT_LOW_VOLT", danger)
    if parameters.get("FENCE_AUTOENABLE") in (1, 2) and not parameters.get("FENCE_ENABLE"):
        danger = "the fence waits for the end of a take-off, which the node cuts short; set 3"
        yield _line(parameters, "FENCE_AUTOENABLE", danger)
    # Hills may demand it.
    if parameters.get("RTL_ALT_M") > settings.max_altitude_m and not settings.terrain.file:
        yield _line(parameters, "RTL_ALT_M", "a return will climb over max_altitude_m; lower it")


def watchdog_dangers(
    parameters: ArduPilotParameters, system_id: int, others: Collection[tuple[int, int]]
) -> Iterator[str]:
    """Yield why ArduPilot would not miss the node. `others` are all else that send heartbeats."""
    if math.isnan(watched := parameters.get("MAV_GCS_SYSID")):
        return
    last = max(watched, parameters.get("MAV_GCS_SYSID_HI", 0))
    if rivals := sorted(each for each in others if watched <= each[0] <= last):
        cause = "system {}, component {}, sends heartbeats too".format(*rivals[0])
    elif last == USUAL_GROUND_STATION:
        cause = "that is a ground station's id"
    else:
        return
    is_free = all(system != system_id for system, _ in others)
    cure = f"set {system_id}" if is_free and watched != system_id else "set an id that nothing has"
    yield _line(parameters, "MAV_GCS_SYSID", f"{cause}, so {_NO_WATCHDOG}; {cure}")


def _line(parameters: ArduPilotParameters, new_name: str, danger: str) -> str:
    name = parameters.name(new_name)
    unit = ", in centimetres" * (parameters.scale(new_name) > 1)
    return f"{name} is {parameters.values[name]:g}{unit}: {danger}"
