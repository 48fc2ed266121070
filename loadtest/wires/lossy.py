"""A bad network around any wire."""

from dataclasses import dataclass

import numpy as np

from loadtest.frames import Answers
from loadtest.sender import Wire
from schemas.reports import Ints


@dataclass(slots=True)
class Weather:
    """The shares of messages and of acks that are lost, and of messages that arrive twice; and how many did."""

    loss: float
    ack_loss: float
    duplication: float
    rng: np.random.Generator
    dropped: int = 0
    acks_dropped: int = 0
    duplicated: int = 0

    def spared(self, numbers: Ints, share: float) -> Ints:
        kept: Ints = numbers[self.rng.random(len(numbers)) >= share]
        return kept


class Lossy:
    def __init__(self, wire: Wire, weather: Weather) -> None:
        self._wire, self._weather = wire, weather

    def send(self, numbers: Ints) -> None:
        weather = self._weather
        kept = weather.spared(numbers, weather.loss)
        twice = weather.spared(kept, 1 - weather.duplication)
        weather.dropped += len(numbers) - len(kept)
        weather.duplicated += len(twice)
        if len(kept):
            self._wire.send(np.concatenate([kept, twice]))

    def read(self) -> Answers | None:
        if (answers := self._wire.read()) is None:
            return None
        heard = self._weather.spared(answers.stored, self._weather.ack_loss)
        self._weather.acks_dropped += len(answers.stored) - len(heard)
        return answers._replace(stored=heard)

    def lost(self, numbers: Ints) -> Ints:
        return self._wire.lost(numbers)

    def close(self) -> None:
        self._wire.close()
