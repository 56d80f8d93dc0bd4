"""Records each sortie from a thread of its own, so that no disk can hold up the flight."""

import queue
import threading
import time
from pathlib import Path

from los_relay_search.mission.mission import Mission
from los_relay_search.mission.signals import Inputs, Outputs
from los_relay_search.mission.states import State
from los_relay_search.recording.format import Header, Tick
from los_relay_search.recording.writer import FLUSH_PERIOD_S, BagWriter, new_folder

_MOST_WAITING_TICKS = 6000  # Five minutes of flight, in about 10 MB.
_SYNC_PERIOD_S = 2.0
_CLOSING_S = 3.0
_HOMEWARD = (State.RETURNING, State.LANDING)  # The autopilot has it, and the bag goes on.


class Recorder:
    """Gives each mission a bag in `record_dir`, if that is set. A resumed one adds to its bag."""

    def __init__(self, record_dir: str, *, is_simulated: bool = False) -> None:
        self._record_dir, self._is_simulated = record_dir, is_simulated
        self._mission: Mission | None = None
        self._recording: _Recording | None = None

    @property
    def problem(self) -> str:
        """Why the present or the last sortie's recording stopped early, or nothing."""
        return self._recording.problem if self._recording else ""

    @property
    def path(self) -> Path | None:
        """The present or the last sortie's bag, once it exists."""
        return self._recording.path if self._recording else None

    def record(self, mission: Mission, inputs: Inputs, outputs: Outputs) -> None:
        """Take the tick that has just run. This neither waits nor raises."""
        if mission is not self._mission and self._record_dir:
            if self._recording:
                self._recording.end()
            self._mission = mission
            self._recording = _Recording(self._record_dir, mission, is_simulated=self._is_simulated)
        if self._recording:
            self._recording.add(inputs, outputs)

    def close(self) -> None:
        """Finish the bag, waiting a few seconds at most."""
        if self._recording:
            self._recording.end()
            self._recording.wait(_CLOSING_S)


class _Recording:
    """One bag. After any failure it stops: ticks past a gap could not replay."""

    def __init__(self, record_dir: str, mission: Mission, *, is_simulated: bool) -> None:
        self._is_simulated = is_simulated
        self.path: Path | None = None
        self.problem = ""
        self._record_dir, self._mission = record_dir, mission
        self._ticks: queue.SimpleQueue[Tick | None] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None
        self._bag: BagWriter | None = None
        self._is_open = False

    def add(self, inputs: Inputs, outputs: Outputs) -> None:
        if not self._is_open and (self.problem or (self._thread and not inputs.resume)):
            return
        try:
            if not self._is_open:
                self._is_open = True
                self._thread = threading.Thread(
                    target=self._write, args=[self._thread], name="recorder", daemon=True
                )
                self._thread.start()
            self._ticks.put(Tick.of(self._mission, inputs, outputs))
        except Exception as error:  # noqa: BLE001 - the flight matters more than its record.
            self._fail(error)
        if self._ticks.qsize() >= _MOST_WAITING_TICKS:
            self._fail(TimeoutError("the disk is too slow"))
        is_on_its_way_down = self._mission.state in _HOMEWARD and inputs.vehicle.is_armed
        if self.problem or (self._mission.is_over and not is_on_its_way_down):
            self.end()

    def end(self) -> None:
        if self._is_open:
            self._ticks.put(None)
        self._is_open = False

    def wait(self, patience_s: float) -> None:
        if self._thread and self._thread.is_alive():
            self._thread.join(patience_s)

    def _write(self, earlier: threading.Thread | None) -> None:
        try:
            if earlier:
                earlier.join()
            if self._bag is None:
                folder = new_folder(Path(self._record_dir).expanduser(), "sortie")
                header = Header.of(self._mission)._replace(is_simulated=self._is_simulated)
                self._bag, self.path = BagWriter(folder, header), folder
            elif self.problem:
                return
            else:
                self._bag.reopen()
            self._drain(self._bag)
            if not self.problem:
                self._bag.finish()
        except Exception as error:  # noqa: BLE001 - it is told through diagnostics.
            self._fail(error)
        if self._bag and self.problem:
            self._bag.abandon()

    def _drain(self, bag: BagWriter) -> None:
        synced_s = time.monotonic()
        while True:
            try:
                tick = self._ticks.get(timeout=FLUSH_PERIOD_S)
            except queue.Empty:
                bag.sync()
                continue
            if tick is None:
                return
            bag.write(tick)
            if time.monotonic() - synced_s >= _SYNC_PERIOD_S:
                bag.sync()
                synced_s = time.monotonic()

    def _fail(self, error: Exception) -> None:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        self.problem = f"recording in {self._record_dir} stopped: {cause}; the flight goes on"
