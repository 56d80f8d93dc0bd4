"""Real ArduPilot Copter SITL, and a pilot and ground station that share no code with the node."""

import math
import os
import socket
import struct
import threading
import time
from pathlib import Path

import pytest
from pymavlink import mavutil
from pymavlink.dialects.v20 import ardupilotmega as mavlink
from support.town import FLOOR_M, FRAME

from los_relay_search.geometry.frames import GeoPoint

SOURCE = os.environ.get("LOS_RELAY_ARDUPILOT")
needs_ardupilot = pytest.mark.skipif(
    not SOURCE, reason="LOS_RELAY_ARDUPILOT does not name a built ArduPilot"
)
GROUND_M = 300.0
STABILIZE, GUIDED, LOITER, RTL, LAND, BRAKE = 0, 4, 5, 6, 9, 17
# As the manual's table has them. Each version ignores the other's names.
SET_UP = {
    "SYSID_MYGCS": 1,
    "MAV_GCS_SYSID": 1,
    "FS_GCS_ENABLE": 1,
    "FS_OPTIONS": 24,
    "GUID_TIMEOUT": 0.5,
    "RTL_ALT": 100 * (FLOOR_M + 3),
    "RTL_ALT_M": FLOOR_M + 3,
    "RTL_CONE_SLOPE": 0,
    "BATT_FS_LOW_ACT": 2,
}
_SIMULATOR = {
    "BATT_CAPACITY": 20_000,
    "TERRAIN_ENABLE": 0,
    "LOG_BACKEND_TYPE": 0,
    "SERIAL5_PROTOCOL": 2,
    "FLTMODE1": LOITER,
    "FLTMODE4": BRAKE,
    "FLTMODE6": STABILIZE,
}
_SWITCH_US = {LOITER: 1000, BRAKE: 1550, STABILIZE: 1900}
# The simulated radios, the node, `Operator` and a stock ground station.
_PORTS = {0: 14550, 1: 14540, 2: 14030, 5: 14551}


def start_copter(station, folder, parameters=None):
    source, work = Path(SOURCE), folder / "copter"
    work.mkdir()
    values = _SIMULATOR | (SET_UP if parameters is None else parameters)
    (work / "ours.parm").write_text("".join(f"{name} {value}\n" for name, value in values.items()))
    program = [str(source / "build/sitl/bin/arducopter"), "--model", "+", "--speedup", "1"]
    program += ["--defaults", f"{source}/Tools/autotest/default_params/copter.parm,ours.parm"]
    program += ["--home", f"{FRAME.lat_deg},{FRAME.lon_deg},{GROUND_M},0"]
    program += [f"--serial{n}=udpclient:127.0.0.1:{port}" for n, port in _PORTS.items()]
    station.processes.start("copter", program, cwd=work)


class Operator:
    """`track` has the time, the true place and the mode; `modes` each mode in turn."""

    def __init__(self):
        self._codec = mavlink.MAVLink(None, 255, mavlink.MAV_COMP_ID_MISSIONPLANNER)
        self._codec.robust_parsing = True
        self._link = mavutil.mavudp(f"127.0.0.1:{_PORTS[2]}", input=True)
        self._rc = socket.socket(type=socket.SOCK_DGRAM)
        self.newest, self.track, self.modes, self.texts = {}, [], [], []
        self.switch, self._is_closing = STABILIZE, False
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def close(self):
        self._is_closing = True
        self._thread.join()
        self._link.close()
        self._rc.close()

    @property
    def position_m(self):
        return self.track[-1][1]

    @property
    def east_m_s(self):
        truth = self.newest.get("SIM_STATE")
        return truth.ve if truth else 0.0

    @property
    def is_armed(self):
        return bool(self.modes and self.newest["HEARTBEAT"].base_mode & 128)

    def send(self, message):
        self._link.write(message.pack(self._codec))

    def command(self, number, *parameters, component=1):
        padded = [*parameters, *[0] * (7 - len(parameters))]
        self.send(mavlink.MAVLink_command_long_message(1, component, number, 0, *padded))

    def set(self, name, value):
        self.send(mavlink.MAVLink_param_set_message(1, 1, name.encode(), value, 9))

    def go_to(self, place_m):
        lat_deg, lon_deg, height_m = FRAME.to_geo(place_m)
        head = 1, 1, mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT, mavlink.MAV_CMD_DO_REPOSITION, 0, 0
        place = round(lat_deg * 1e7), round(lon_deg * 1e7), height_m
        self.send(mavlink.MAVLink_command_int_message(*head, -1, 1, 0, math.nan, *place))

    def _run(self):
        greeted_s = 0.0
        while not self._is_closing:
            self._link.select(0.05)
            channels_us = 1500, 1500, 1500 if self.is_armed else 1000, 1500, _SWITCH_US[self.switch]
            self._rc.sendto(struct.pack("<8H", *channels_us, 1000, 1000, 1000), ("127.0.0.1", 5501))
            for message in self._codec.parse_buffer(self._link.recv() or b"") or ():
                self._take(message)
            if time.monotonic() - greeted_s > 1:
                greeted_s = time.monotonic()
                self.send(mavlink.MAVLink_heartbeat_message(mavlink.MAV_TYPE_GCS, 8, 0, 0, 4, 3))
                for stream in (mavlink.MAVLINK_MSG_ID_SIM_STATE, mavlink.MAVLINK_MSG_ID_SYS_STATUS):
                    self.command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, stream, 100_000)

    def _take(self, message):
        kind = message.get_type()
        if kind == "STATUSTEXT":
            self.texts.append(message.text)
        if (message.get_srcSystem(), message.get_srcComponent()) != (1, 1):
            return
        self.newest[kind] = message
        if kind == "HEARTBEAT" and self.modes[-1:] != [message.custom_mode]:
            self.modes.append(message.custom_mode)
        elif kind == "SIM_STATE" and self.modes:
            place = GeoPoint(message.lat_int / 1e7, message.lon_int / 1e7, message.alt - GROUND_M)
            self.track.append((time.monotonic(), FRAME.to_enu(place), self.modes[-1]))
