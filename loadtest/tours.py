"""Closed drives on a street grid, second by second, with harsh moments and receiver dropouts planted in them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from schemas.events import EventType
from schemas.reports import Ints, Mask

# A leg runs from one corner to the next. The count is even, so that a tour's ends meet at a corner too.
LEGS = 24
# Past this distance from its start, a tour turns back.
ROAM_M = 500
# A leg holds one planted thing at most, and there are about 70 legs in an hour.
MAX_PLANTED_PER_HOUR = 30
MEAN_LEG_S = 52
CORNER_KMH = 14.0
# Steady driving on both sides keeps a dropout away from any harsh second, which it would make suspect.
CALM_S = 12


class Rates(NamedTuple):
    """For one vehicle in an hour of driving."""

    harsh_per_hour: float = 2.0
    dropouts_per_hour: float = 1.0


class _Leg:
    """Speeds in km/h, one a second, after the speed that the leg is entered at."""

    def __init__(self, rng: np.random.Generator, entry_kmh: float) -> None:
        self.kmh: list[float] = []
        self.harsh: dict[int, EventType] = {}
        self.blind = range(0)
        self._rng, self._now = rng, entry_kmh

    def hold(self, seconds: int) -> None:
        self.kmh += [self._now] * seconds

    def ease_to(self, kmh: float) -> None:
        """At 4 to 7 km/h a second: under half of what is harsh."""
        seconds = int(abs(kmh - self._now) / self._rng.uniform(4, 7)) + 1
        self.kmh += np.linspace(self._now, kmh, seconds + 1)[1:].tolist()
        self._now = kmh

    def jolt(self, kind: EventType, change_kmh: float) -> None:
        self._now += change_kmh
        self.harsh[len(self.kmh)] = kind
        self.kmh.append(self._now)

    def lose_sky(self) -> None:
        """Below 47 km/h only for a second: a longer one that a run's end cuts short can't be told from a brake."""
        seconds = int(self._rng.integers(1, 6)) if self._now > 47 else 1
        self.blind = range(len(self.kmh), len(self.kmh) + seconds)
        self.hold(seconds)


def _drive_leg(rng: np.random.Generator, rates: Rates) -> _Leg:
    harsh, dropout = (rate * MEAN_LEG_S / 3600 for rate in rates)
    launch, brake, blind = np.digitize(rng.random(), np.cumsum([harsh / 2, harsh / 2, dropout])) == np.arange(3)
    cruise = rng.uniform(40 if launch or brake or blind else 28, 62)
    leg = _Leg(rng, CORNER_KMH)
    if launch:
        leg.jolt(EventType.HARSH_ACCELERATION, rng.uniform(17, 21))
    leg.ease_to(cruise)
    leg.hold(CALM_S)
    if brake:
        leg.jolt(EventType.HARSH_BRAKING, -rng.uniform(22, 30))
        leg.ease_to(8)
        leg.hold(3)
        leg.ease_to(25)
    elif blind:
        leg.lose_sky()
        leg.hold(CALM_S)
    leg.hold(int(rng.integers(0, 20)))
    if rng.random() < 0.45:
        leg.ease_to(0)
        leg.hold(int(rng.integers(5, 40)))
    leg.ease_to(CORNER_KMH)
    leg.hold(2)
    return leg


def _tour(rng: np.random.Generator, rates: Rates) -> tuple[NDArray[np.generic], ...]:
    """The way back is the way out turned half round, which closes the tour whatever its legs are."""
    legs = [_drive_leg(rng, rates) for _ in range(LEGS)]
    lengths = [len(leg.kmh) for leg in legs]
    kmh = np.concatenate([leg.kmh for leg in legs])
    kmh += rng.uniform(-0.4, 0.4, len(kmh)) * (kmh > 1)
    metres = (kmh + np.roll(kmh, 1)) / 2 / 3.6
    way, harsh, blind = np.zeros(len(kmh), complex), np.zeros(len(kmh), np.uint8), np.zeros(len(kmh), bool)
    along = [0.0, 0.0]
    for number, (leg, first) in enumerate(zip(legs, np.cumsum(lengths) - lengths, strict=True)):
        own, axis = slice(first, first + len(leg.kmh)), number % 2
        sign = -np.sign(along[axis]) if abs(along[axis]) > ROAM_M else 2 * rng.integers(2) - 1
        along[axis] += sign * metres[own].sum()
        way[own] = sign * (1, 1j)[axis]
        blind[own][leg.blind] = True
        for second, kind in leg.harsh.items():
            harsh[first + second] = kind
    place = np.cumsum(way * metres) - complex(*along) / 2
    speed = np.where(blind, 0, np.rint(kmh * 100)).astype(np.uint16)
    return np.append(place, -place), np.append(way, -way), *(np.tile(column, 2) for column in (speed, harsh, blind))


@dataclass(frozen=True, slots=True)
class Tours:
    """Tours end to end: tour `i` is the `seconds[i]` entries from `first[i]`, and then starts over."""

    first: Ints
    seconds: Ints
    # Metres east and north of the tour's middle, and the direction of travel, as complex numbers.
    place: NDArray[np.complex128]
    way: NDArray[np.complex128]
    # What the receiver says, in 0.01 km/h: 0 while it is `blind`.
    speed: NDArray[np.uint16]
    # The `EventType` of the second that ends here, or 0.
    harsh: NDArray[np.uint8]
    blind: Mask

    @classmethod
    def made(cls, rng: np.random.Generator, count: int, rates: Rates | Sequence[Rates]) -> Self:
        """Several `rates` are taken in turn."""
        each = [rates] if isinstance(rates, Rates) else rates
        tours = [_tour(rng, each[number % len(each)]) for number in range(count)]
        seconds = np.array([len(tour[0]) for tour in tours])
        return cls(np.cumsum(seconds) - seconds, seconds, *map(np.concatenate, zip(*tours, strict=True)))
