"""A drive's control and status words, emulated from its profile."""

from collections.abc import Mapping

from pumpwright_adapters.modbus.profiles import Profile
from pumpwright_adapters.signals import HEARTBEAT, Reading, Signal
from pumpwright_simulator.servers.served import Served


class EmulatedDrive:
    """Runs only after every step of the profile's start, in order.

    With `beats`, each control word counts as the plant's heartbeat, so that the plant's own
    controls stand in for the drive's lost-link action.
    """

    def __init__(self, run: Signal, profile: Profile, plant: Served, beats: bool) -> None:
        self.control_word = 0
        self._run = run
        self._profile = profile
        self._plant = plant
        self._beats = beats
        self._steps_done = 0

    def take(self, word: int) -> None:
        readings = self._plant.read()
        words = [step.write for step in self._profile.start]
        self.control_word = word
        if word in words[: self._steps_done + 1] and self._is_available(readings):
            self._steps_done = words.index(word) + 1
        else:
            self._steps_done = 0
        self._plant.write(self._run, float(self._steps_done == len(words)))
        if self._beats:
            beat = readings.get(HEARTBEAT, Reading(0)).value or 0
            self._plant.write(HEARTBEAT, beat % 32767 + 1)

    def status_word(self, readings: Mapping[Signal, Reading]) -> int:
        available = self._profile.available
        if not self._is_available(readings):
            self._steps_done = 0
            return available.value ^ available.mask
        reached = self._profile.start[self._steps_done - 1].until.value if self._steps_done else 0
        return available.value | reached

    def _is_available(self, readings: Mapping[Signal, Reading]) -> bool:
        return readings.get(self._run._replace(name="available"), Reading(1)).value == 1
