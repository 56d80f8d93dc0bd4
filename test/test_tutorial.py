"""The tutorial's desk steps work as they stand on the page.

Its `yaml` blocks are saved, its `sh` blocks are run, and each `text` block must be in the output
of the commands before it. Indented commands need a network, ROS or PX4, or are tested elsewhere.
"""

import contextlib
import io
import re
import shlex
from pathlib import Path

from PIL import Image

from los_relay_search.cli.main import main
from los_relay_search.sim.processes import Simulation

PAGE = (Path(__file__).resolve().parents[1] / "docs" / "tutorial.md").read_text("utf-8")
BLOCK = re.compile(r"(?:Save this as `(\S+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)
NUMBER = r"\d+(?:\.\d+)?"


def commands_in(text):
    return [shlex.split(line) for line in text.replace("\\\n", "").splitlines()]


def output_of(command):
    assert command[0] == "los-relay"
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(command[1:]) == 0, (command, printed.getvalue())
    return printed.getvalue()


def assert_shows(printed, shown):
    """The lines come in this order. Numbers may differ, and dots stand for the rest of a line."""
    lines = iter(re.sub(NUMBER, "0", printed).splitlines())
    for wanted in re.sub(NUMBER, "0", shown).splitlines():
        pattern = re.escape(wanted).replace(re.escape("..."), ".*")
        assert any(re.fullmatch(pattern, line) for line in lines), (wanted, printed)


def figure(label, printed):
    return float(re.search(rf"(?m)^{label} +(?:at most )?([+-]?{NUMBER})", printed)[1])


def test_the_desk_steps_give_what_the_page_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outputs = []
    for name, language, text in BLOCK.findall(PAGE):
        if language == "yaml":
            Path(name).write_text(text, "utf-8")
        elif language == "sh":
            outputs.append("".join(map(output_of, commands_in(text))))
        else:
            assert_shows(outputs[-1], text)
    cropped, by_mesh, by_own_radio, _, rehearsed = outputs

    assert figure("tallest roof", cropped) == figure("tallest roof", PAGE)
    assert min(figure("Gain", each) for each in (by_mesh, by_own_radio, rehearsed)) > 6
    # 5 MHz at under 60 dB, where the mesh has 20 MHz.
    assert figure("Capacity", by_own_radio) < 100 < figure("Capacity", by_mesh)
    with Image.open("district.gif") as gif:
        assert gif.n_frames > 50
    assert_the_launch_takes_these_files()


def assert_the_launch_takes_these_files():
    (launch,) = commands_in(re.search(r"ros2 launch (?:.*\\\n)*.*", PAGE)[0])
    given = dict(word.split(":=") for word in launch[4:])
    assert Path(given["world"]).is_file()
    simulation = Simulation(given["world"], given["settings"], radio=given["radio"], is_sitl=True)
    assert simulation.nodes()["relay_search"]["mavlink_url"].startswith("udpin:127.0.0.1")
