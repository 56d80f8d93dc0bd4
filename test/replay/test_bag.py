import shutil
import sqlite3

import pytest
import zstandard
from mcap.writer import CompressionType, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support.bags import FLOAT, STORE, cut, make, write_bag

from los_relay_search.errors import InputError
from los_relay_search.replay.bag import open_bag

COUNT = 2000
MESSAGES = [("/snr", index / 10, make(FLOAT, data=float(index))) for index in range(COUNT)]
WHOLE = list(range(COUNT)), []


def read(path):
    with open_bag(path) as bag:
        return [message.data for _, _, message in bag.messages(["/snr"])], bag.losses


def data_file(folder):
    return next(path for path in folder.iterdir() if path.name != "metadata.yaml")


def write_mcap(path, messages=MESSAGES, **options):
    """Write a bare file with no type definition."""
    with path.open("wb") as stream:
        writer = Writer(stream, chunk_size=2000, **options)
        writer.start("ros2")
        channel = writer.register_channel("/snr", "cdr", writer.register_schema(FLOAT, "", b""))
        for index, (_, _, message) in enumerate(messages):
            writer.add_message(channel, index, bytes(STORE.serialize_cdr(message, FLOAT)), index)
        writer.finish()
    return path


@pytest.mark.parametrize("compression", ["none", "file", "message"])
@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_every_storage_reads_as_a_folder_a_bare_file_and_without_metadata(
    tmp_path, storage, compression
):
    folder = write_bag(tmp_path / "bag", MESSAGES, storage, compression).rename(
        tmp_path / "no. #1?"
    )
    assert read(folder) == read(data_file(folder)) == read(folder / "metadata.yaml") == WHOLE
    (folder / "metadata.yaml").write_text("{{ not yaml")
    assert read(folder) == WHOLE
    (folder / "metadata.yaml").unlink()
    assert read(folder) == WHOLE
    assert len(list(folder.iterdir())) == 1


@pytest.mark.parametrize(
    "options", [*({"compression": kind} for kind in CompressionType), {"use_chunking": False}]
)
def test_an_mcap_with_no_definitions_reads_whole_and_cut(tmp_path, options):
    path = write_mcap(tmp_path / "bare.mcap", **options)
    assert read(path) == WHOLE
    cut(path, 0.5)
    values, losses = read(path)
    assert values == list(range(len(values)))
    assert 0.4 * COUNT < len(values) < 0.6 * COUNT
    assert losses == ["bare.mcap is cut short or damaged"]


@pytest.mark.parametrize("is_packed", [False, True])
def test_a_cut_sqlite_file_gives_its_first_rows(tmp_path, is_packed):
    path = data_file(write_bag(tmp_path / "bag", MESSAGES * 10, "sqlite3"))
    if is_packed:
        path.write_bytes(zstandard.compress(path.read_bytes()))
    cut(path, 0.6)
    values, losses = read(tmp_path / "bag")
    assert COUNT < len(values) < 10 * COUNT
    assert values == (WHOLE[0] * 10)[: len(values)]
    assert "bag.db3 is cut short or damaged" in losses


def test_a_flipped_byte_is_noticed(tmp_path):
    path = write_mcap(tmp_path / "bag.mcap", compression=CompressionType.NONE)
    data = path.read_bytes()
    value = bytes(STORE.serialize_cdr(make(FLOAT, data=1000.0), FLOAT))
    path.write_bytes(data.replace(value, value[:-1] + b"\x00"))
    values, losses = read(path)
    assert (values, bool(losses)) == (list(range(len(values))), True)
    assert len(values) < 1000


def test_rows_that_a_killed_writer_left_in_its_log_are_read(tmp_path):
    live = data_file(write_bag(tmp_path / "live", MESSAGES[:10], "sqlite3"))
    database = sqlite3.connect(live, isolation_level=None)
    database.execute("PRAGMA journal_mode=WAL")
    database.execute("INSERT INTO messages SELECT id + 10, topic_id, timestamp, data FROM messages")
    killed = shutil.copytree(live.parent, tmp_path / "killed", ignore=lambda *_: ["metadata.yaml"])
    database.close()
    before = {path: path.read_bytes() for path in killed.iterdir()}
    assert read(killed) == (list(range(10)) * 2, ["live.db3 was never closed"])
    assert {path: path.read_bytes() for path in killed.iterdir()} == before


def test_split_files_read_in_numeric_order_and_a_missing_one_is_named(tmp_path):
    for number in range(12):
        write_mcap(tmp_path / f"bag_{number}.mcap", MESSAGES[number * 10 : number * 10 + 10])
    assert read(tmp_path) == (list(range(120)), [])
    (tmp_path / "bag_5.mcap").unlink()
    assert read(tmp_path)[1] == ["1 of its numbered files is missing"]
    (tmp_path / "bag_12.mcap").touch()
    assert "bag_12.mcap is cut short or damaged" in read(tmp_path)[1]


def test_fewer_messages_than_the_metadata_lists_is_a_loss(tmp_path):
    write_mcap(data_file(write_bag(tmp_path / "bag", MESSAGES)), MESSAGES[:5])
    assert read(tmp_path / "bag")[1] == ["metadata.yaml lists 2000 messages, and 5 are there"]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_only_the_topics_asked_for_are_decoded(tmp_path, storage):
    not_an_image = ("/camera", 0.0, ("sensor_msgs/msg/Image", b"\xff" * 100_000))
    path = write_bag(tmp_path / "bag", [not_an_image, *MESSAGES], storage)
    assert read(path) == WHOLE
    with open_bag(path) as bag:
        assert list(bag.messages(["/camera"])) == []
        assert bag.losses == ["/camera has messages that do not decode: 1"]


def test_a_custom_type_needs_the_bags_own_definition(tmp_path):
    store, kind = get_typestore(Stores.EMPTY), "acme_radio/msg/Link"
    store.register(get_types_from_msg("string peer\nint16 data", kind))
    messages = [("/snr", 0.0, make(kind, store, peer="a", data=-7))]
    assert read(write_bag(tmp_path / "mcap", messages, store=store)) == ([-7], [])
    path = write_bag(tmp_path / "sqlite", messages, "sqlite3", store=store)
    assert read(path) == ([-7], [])
    database = sqlite3.connect(data_file(path), isolation_level=None)
    database.execute("DROP TABLE message_definitions")
    database.close()
    with pytest.raises(InputError, match=r"no usable \.msg definition of acme_radio/msg/Link"):
        read(path)


def test_what_is_not_one_bag_is_refused(tmp_path):
    for path, message in ((tmp_path / "nowhere", "does not exist"), (tmp_path, "has no .mcap")):
        with pytest.raises(InputError, match=message):
            read(path)
    (tmp_path / "old.bag").write_bytes(b"#ROSBAG V2.0\n")
    with pytest.raises(InputError, match="neither MCAP nor sqlite3"):
        read(tmp_path / "old.bag")
    write_bag(tmp_path / "monday", MESSAGES)
    assert read(tmp_path) == WHOLE
    write_bag(tmp_path / "tuesday", MESSAGES[:1])
    with pytest.raises(InputError, match=r"holds 2 bags; name one, such as .*tuesday"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("name", "topic", "count"),
    [
        ("talker_mcap", "/topic", 10),
        ("talker_sqlite3", "/topic", 10),
        ("split_no_metadata_sqlite3", "/chatter", 3177),
        ("service_events_mcap", "/test_topic1", 1),
    ],
)
def test_the_bags_of_rosbag2s_own_tests(reference_data, name, topic, count):
    with open_bag(reference_data / "bags" / name) as bag:
        assert bag.counts[topic] == len(list(bag.messages([topic]))) == count
        assert bag.losses == []
