"""A small file cannot take much memory, disk or time."""

import sqlite3
import struct
import tracemalloc

import lz4.frame
import pytest
import zstandard
from support import bags
from support.bags import FLOAT, STRING, make
from support.town import town_settings

from los_relay_search.errors import InputError
from los_relay_search.mission import prior
from los_relay_search.recording import unpacking
from los_relay_search.recording.parsing import parse_tick
from los_relay_search.recording.priors import load_prior
from los_relay_search.replay import bag as bag_module
from los_relay_search.replay.bag import open_bag
from los_relay_search.replay.bag_metadata import promised_count

MESSAGES = [("/snr", index / 10, make(FLOAT, data=float(index))) for index in range(50)]
PACKERS = {"zstd": zstandard.compress, "lz4": lz4.frame.compress}


def read(path):
    with open_bag(path) as bag:
        return [message.data for _, _, message in bag.messages(["/snr"])], bag.losses


def mcap_of_one_chunk(path, compression, data, declared_bytes):
    name = compression.encode()
    chunk = struct.pack(f"<QQQII{len(name)}sQ", 0, 0, declared_bytes, 0, len(name), name, len(data))
    record = struct.pack("<BQ", 6, len(chunk) + len(data)) + chunk + data
    path.write_bytes(b"\x89MCAP0\r\n" + record)
    return path


def test_a_packed_file_that_is_no_bag_is_refused_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.delattr(unpacking.UnpackingLimit, "unpack_file")
    (path := tmp_path / "blank.db3.zstd").write_bytes(zstandard.compress(bytes(10**7)))
    with pytest.raises(InputError, match="neither MCAP nor sqlite3"):
        read(path)


def test_a_packed_file_may_grow_only_so_far(tmp_path, monkeypatch):
    monkeypatch.setattr(unpacking, "_ALWAYS_ALLOWED_BYTES", 5_000_000)
    (path := tmp_path / "a.db3.zstd").write_bytes(zstandard.compress(b"SQLite" + bytes(10**7)))
    with pytest.raises(InputError, match="unpacks to over 5 MB"):
        read(path)
    monkeypatch.setattr(unpacking, "_SPARE_DISK_BYTES", 10**18)
    path.write_bytes(zstandard.compress(b"SQLite"))
    with pytest.raises(InputError, match="set TMPDIR"):
        read(path)


def test_a_file_packed_in_several_frames_reads_whole(tmp_path):
    data = next(bags.write_bag(tmp_path / "bag", MESSAGES).glob("*.mcap")).read_bytes()
    frames = (zstandard.compress(data[start : start + 700]) for start in range(0, len(data), 700))
    (path := tmp_path / "a.mcap.zstd").write_bytes(b"".join(frames))
    assert read(path) == (list(range(50)), [])


@pytest.mark.parametrize("compression", PACKERS)
def test_a_chunk_is_unpacked_no_further_than_it_declares(tmp_path, compression):
    data = PACKERS[compression](bytes(50_000_000))
    path = mcap_of_one_chunk(tmp_path / "a.mcap", compression, data, 1000)
    tracemalloc.start()
    try:
        assert read(path) == ([], ["a.mcap is cut short or damaged"])
        assert tracemalloc.get_traced_memory()[1] < 5_000_000
    finally:
        tracemalloc.stop()
    with pytest.raises(InputError, match="chunk over the limit of 256 MB"):
        read(mcap_of_one_chunk(path, compression, data, 10**9))


@pytest.mark.parametrize(
    ("storage", "compression"), [("mcap", "none"), ("sqlite3", "none"), ("sqlite3", "message")]
)
def test_only_a_message_that_is_read_has_a_limit(tmp_path, storage, compression):
    huge = ("/huge", 0.0, make(STRING, data="a" * 16_000_000))
    path = bags.write_bag(tmp_path / "bag", [huge, *MESSAGES], storage, compression)
    assert read(path) == (list(range(50)), [])
    with open_bag(path) as bag, pytest.raises(InputError, match="over the limit of 16 MB"):
        list(bag.messages(["/huge"]))


def test_a_chunk_of_countless_empty_records_is_refused(tmp_path):
    data = struct.pack("<BQ", 0x80, 0) * 1_000_000
    path = mcap_of_one_chunk(tmp_path / "a.mcap", "zstd", zstandard.compress(data), len(data))
    with pytest.raises(InputError, match="20 messages in each packed byte"):
        read(path)


def test_too_many_messages_are_refused_before_any_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(bag_module, "_MOST_MESSAGES", 49)
    with open_bag(bags.write_bag(tmp_path / "bag", MESSAGES)) as bag:
        messages = bag.messages(["/snr"])
        with pytest.raises(InputError, match="over 49 messages"):
            next(messages)


def test_a_view_in_place_of_the_messages_is_not_run(tmp_path):
    path = next(bags.write_bag(tmp_path / "bag", MESSAGES, "sqlite3").glob("*.db3"))
    database = sqlite3.connect(path)
    database.executescript(
        "ALTER TABLE messages RENAME TO rows; CREATE VIEW messages AS SELECT * FROM rows"
    )
    database.close()
    with pytest.raises(InputError, match="no ROS 2 bag"):
        read(path)


def test_the_metadata_gives_its_count_without_expanding_an_alias(tmp_path):
    lines = ["a0: &a0 {message_count: 1}"]
    lines += [f"a{n}: &a{n} {{<<: [{', '.join([f'*a{n - 1}'] * 9)}]}}" for n in range(1, 30)]
    lines += ["rosbag2_bagfile_information:", "  files: [{message_count: 3}, *a29, message_count]"]
    (tmp_path / "metadata.yaml").write_text("\n".join([*lines, "  message_count: 7"]))
    assert promised_count(tmp_path) == 7
    (tmp_path / "metadata.yaml").write_text("[" * 1_000_000)
    assert promised_count(tmp_path) is None


def test_metadata_that_cannot_be_read_gets_a_note(tmp_path):
    path = bags.write_bag(tmp_path / "bag", MESSAGES)
    with open_bag(path) as bag:
        assert bag.notes == []
    (path / "metadata.yaml").write_text("rosbag2_bagfile_information:\n\tmessage_count: 50")
    with open_bag(path) as bag:
        assert bag.notes == ["metadata.yaml is unreadable, so a missing last file would not show."]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"prior_version": 1,\n}', "is not JSON at line 2, column 1"),
        ('{"prior_version": 1}', "lacks 'frame'"),
        ('{"prior_version": 1, "frame": {"lat_deg": null}}', "lat_deg must be a number within"),
    ],
)
def test_a_damaged_prior_is_refused_with_the_place(text, cause):
    with pytest.raises(InputError, match=cause):
        prior.parse(text)


def test_a_tick_and_a_prior_have_a_size_and_a_depth(tmp_path):
    text = bags.flown()[1][0].to_json(0)
    assert parse_tick(text + " " * 1_000_000)[0] == 0
    for junk, cause in ((text + " " * 2_000_000, "over the limit"), ("[" * 100_000, "damaged")):
        with pytest.raises(InputError, match=cause):
            parse_tick(junk)
    settings = town_settings({"strategy": "strongest", "prior_file": str(tmp_path / "prior.json")})
    for junk, cause in ((" " * 10_000_001, "limit of 10 MB"), ("[" * 100_000, "damaged")):
        (tmp_path / "prior.json").write_text(junk)
        with pytest.raises(InputError, match=cause):
            load_prior(settings)
