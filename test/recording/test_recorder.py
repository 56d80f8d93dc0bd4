import gc
import math
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from mcap.records import ChunkIndex
from rosbags.highlevel import AnyReader
from rosbags.typesys import get_types_from_msg
from support.bags import STORE, flown, flown_by_snr, review_of, write_sortie
from support.rig import Rig

from los_relay_search.mission.signals import Command
from los_relay_search.recording import recorder as recorder_module
from los_relay_search.recording import writer as writer_module
from los_relay_search.recording.recorder import Recorder
from los_relay_search.recording.writer import BagWriter
from los_relay_search.replay.bag import open_bag


class RecordedRig(Rig):
    def __init__(self, folder):
        super().__init__({"detector.mode": "threshold"})
        self.recorder = Recorder(str(folder))

    def after_node(self):
        if self.mission:
            self.recorder.record(self.mission, self.inputs, self.sent[-1])


def wait_for(condition):
    give_up_s = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < give_up_s
        time.sleep(0.01)


def run_script(script, *arguments, **options):
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[1])}
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True, **options)


def test_another_library_reads_the_bag_and_finds_only_standard_types(tmp_path):
    header, ticks = flown()
    with AnyReader([write_sortie(tmp_path / "bag", header, ticks)]) as reader:
        for connection in reader.connections:
            kinds = get_types_from_msg(connection.msgdef.data, connection.msgtype)
            assert all(fields == STORE.fielddefs[kind][1] for kind, (_, fields) in kinds.items())
        topics, times_ns = {}, []
        for connection, time_ns, data in reader.messages():
            message = STORE.deserialize_cdr(data, connection.msgtype)
            topics.setdefault(connection.topic.removeprefix("/relay_search/"), []).append(message)
            times_ns.append(time_ns)
        assert len(times_ns) == reader.message_count
    flown_s = ticks[-1].inputs.time_s - ticks[0].inputs.time_s
    assert (times_ns[-1] - times_ns[0]) / 1e9 == pytest.approx(flown_s)
    assert len(topics["pose"]) == len(topics["setpoint"]) == len(topics["tick"]) == len(ticks)
    assert topics["pose"][-1].pose.position.z == ticks[-1].inputs.vehicle.position_enu_m.z
    raw = [r.value for tick in ticks for r in tick.inputs.readings if r.link == 1]
    assert [message.data for message in topics["/link_2/snr"]] == pytest.approx(raw)
    assert {message.data for message in topics["link_1/sight"]} >= {-1, 1}
    assert topics["state"][-1].data == "RELAYING"
    assert topics["events"][0].msg == "ENGAGING: started"
    assert topics["relay"][0].altitude == ticks[-1].standing.relay_enu_m.z
    assert [message.data for message in topics["sight"]] == ["", "in sight"]
    assert "best_snr_db" not in topics


def test_each_message_is_encoded_byte_for_byte_as_another_library_does(tmp_path):
    header, ticks = flown()
    with AnyReader([write_sortie(tmp_path / "bag", header, ticks[:20] + ticks[-20:])]) as reader:
        assert len({connection.msgtype for connection in reader.connections}) == 6
        for connection, _, data in reader.messages():
            kind = connection.msgtype
            assert bytes(STORE.serialize_cdr(STORE.deserialize_cdr(data, kind), kind)) == data


def test_latched_topics_are_recorded_as_latched(tmp_path):
    header, ticks = flown_by_snr()
    bag = write_sortie(tmp_path / "bag", header, ticks[:20] + ticks[-20:])
    for path in (bag, bag / "bag_0.mcap"):  # The first goes by metadata.yaml.
        with AnyReader([path]) as reader:
            offers = {c.topic: c.ext.offered_qos_profiles for c in reader.connections}
        assert {offer.reliability.name for (offer,) in offers.values()} == {"RELIABLE"}
        latched = {
            topic.removeprefix("/relay_search/")
            for topic, (offer,) in offers.items()
            if offer.durability.name == "TRANSIENT_LOCAL"
        }
        assert latched >= {"state", "phase", "outcome", "sight", "relay", "best_snr_db", "sortie"}
        assert not latched & {"pose", "setpoint", "tick", "fix", "/link_1/snr"}


def test_the_best_snr_is_recorded_once_it_is_a_number(tmp_path):
    header, ticks = flown_by_snr()
    with open_bag(write_sortie(tmp_path, header, ticks)) as bag:
        best_db = [message.data for _, _, message in bag.messages(["/relay_search/best_snr_db"])]
    assert all(map(math.isfinite, best_db))
    assert best_db[-1] == pytest.approx(ticks[-1].standing.best_snr_db)


def test_each_sortie_has_its_own_bag_even_within_one_second(tmp_path, monkeypatch):
    monkeypatch.setattr(writer_module.time, "strftime", lambda *_: "sortie_noon")
    rig = RecordedRig(tmp_path)
    rig.until("CLIMBING")
    rig.tick(Command.ABORT)
    rig.run(1)
    rig.px4.set_mode("POSCTL")
    rig.until(lambda: rig.mission.is_over)
    wait_for((tmp_path / "sortie_noon" / "metadata.yaml").exists)  # Closed with no call of close.
    rig.run(1)
    rig.tick(Command.RESTART)
    rig.run(3)
    rig.recorder.close()
    assert rig.recorder.path == tmp_path / "sortie_noon_2"
    first, second = map(review_of, sorted(tmp_path.iterdir()))
    assert (first.log.standing.outcome, second.log.standing.outcome) == ("aborted", "")
    for review in (first, second):
        assert (review.losses, review.rerun.tick_count) == ([], review.log.tick_count)


def test_a_return_from_our_hold_is_in_the_bag_even_after_a_start_that_came_to_nothing(tmp_path):
    rig = RecordedRig(tmp_path)
    rig.until_cruising()
    for command in (Command.ABORT, Command.START):
        rig.run(2)
        rig.tick(command)
    rig.tick(Command.ABORT)
    rig.px4.battery_percent = 20
    rig.until(lambda: rig.mission.is_over)
    rig.recorder.close()
    review = review_of(rig.recorder.path)
    assert (review.log.events[-1].state, review.rerun.difference) == ("RETURNING", None)


def test_an_empty_record_dir_records_nothing_and_a_tilde_is_home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    for folder, made in (("", []), ("~/bags", ["home"])):
        rig = RecordedRig(folder)
        rig.until("TAKEOFF")
        rig.recorder.close()
        assert [path.name for path in tmp_path.iterdir()] == made
    assert rig.recorder.path.parent == tmp_path / "home" / "bags"


def test_a_folder_that_cannot_be_made_is_a_problem_and_the_flight_goes_on(tmp_path):
    (tmp_path / "file").touch()
    rig = RecordedRig(tmp_path / "file" / "bags")
    rig.until("TRANSIT")
    rig.recorder.close()
    assert "Not a directory" in rig.recorder.problem
    assert rig.recorder.path is None


FLY = """
import resource, sys
from los_relay_search.recording.recorder import Recorder
from support.rig import Rig

rig, recorder = Rig({"detector.mode": "threshold"}), Recorder(sys.argv[1])
rig.after_node = lambda: rig.mission and recorder.record(rig.mission, rig.inputs, rig.sent[-1])
"""


def test_the_disk_fills_while_recording(tmp_path):
    script = f"""{FLY}
resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))
rig.until("RELAYING")
recorder.close()
print(recorder.problem)
"""
    with run_script(script, tmp_path, stderr=subprocess.STDOUT) as process:
        said = process.stdout.read()
    assert process.returncode == 0
    assert said == f"recording in {tmp_path} stopped: File too large; the flight goes on\n"
    review = review_of(tmp_path)
    assert review.losses
    assert review.rerun.tick_count == review.log.tick_count > 50


def test_a_sigkill_loses_at_most_a_second(tmp_path):
    script = f"""{FLY}
import time
rig.until("ENGAGING")
while True:
    rig.tick()
    print(rig.inputs.time_s, flush=True)
    time.sleep(0.05)
"""
    with run_script(script, tmp_path) as process:
        times_s = [process.stdout.readline() for _ in range(57)]
        process.kill()
        times_s += process.stdout
    review = review_of(tmp_path)
    assert review.log.ended_s >= float(times_s[-1]) - 1.0
    assert "no end mark" in review.losses[-1]
    assert review.rerun.tick_count == review.log.tick_count


def test_a_disk_that_hangs_neither_holds_up_the_flight_nor_fills_memory(tmp_path, monkeypatch):
    disk_is_back, write = threading.Event(), BagWriter.write
    monkeypatch.setattr(BagWriter, "write", lambda *call: disk_is_back.wait() and write(*call))
    monkeypatch.setattr(recorder_module, "_MOST_WAITING_TICKS", 100)
    rig = RecordedRig(tmp_path)
    try:
        rig.until("SEARCHING")
        assert "the disk is too slow" in rig.recorder.problem
    finally:
        disk_is_back.set()
    rig.recorder.close()
    review = review_of(tmp_path)
    assert review.losses
    assert review.rerun.tick_count in (100, 101)  # One may have been in the writer's hands.


def test_a_long_sortie_is_split_so_that_memory_stays_flat(tmp_path, monkeypatch):
    monkeypatch.setattr(writer_module, "_FILE_SPAN_NS", 5 * 10**9)
    header, ticks = flown()
    writer = BagWriter(tmp_path, header)
    gc.collect()
    before = sum(type(item) is ChunkIndex for item in gc.get_objects())
    for tick in ticks[:300]:
        writer.write(tick)
    held = sum(type(item) is ChunkIndex for item in gc.get_objects()) - before
    writer.finish()
    assert 0 < held <= 10  # One file's, of the sixty that have been written.
    assert len(list(tmp_path.glob("*.mcap"))) == 6
    review = review_of(tmp_path)
    assert (review.losses, review.rerun.tick_count) == ([], 300)
    later = review_of(next(tmp_path.glob("*_2.mcap")))
    assert later.losses
    assert later.log.tick_count >= 50
    assert (later.rerun.tick_count, later.rerun.difference) == (0, None)
