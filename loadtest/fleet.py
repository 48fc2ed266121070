"""A simulated fleet. Where a vehicle is depends on the seed and the clock alone, so any report can be made again."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from loadtest.city import BUENOS_AIRES, Area
from loadtest.tours import Rates, Tours
from schemas.bodies import MAX_TRACE_SAMPLES, NO_I32, NO_U16, Flag
from schemas.events import EventType
from schemas.reports import ROW, Ints, Reports

# Vehicles share this many tours, each from its own home, at its own angle and point in the tour.
MAX_TOURS = 256

# A vehicle's number, a time in ms and an event type's label.
Planted = tuple[int, int, str]


@dataclass(frozen=True, slots=True)
class Schedule:
    """Reports are numbered from 0 in the order of their times. Vehicles take turns, evenly spread over an interval."""

    devices: int
    interval_s: int
    start_ms: int

    def vehicle(self, numbers: Ints) -> Ints:
        return numbers % self.devices

    def time_ms(self, numbers: Ints) -> Ints:
        return self.start_ms + numbers * (self.interval_s * 1000) // self.devices

    def before(self, time_ms: int) -> int:
        """How many reports have an earlier time."""
        return max(0, -((self.start_ms - time_ms) * self.devices // (self.interval_s * 1000)))

    def number(self, vehicles: Ints, times_ms: Ints) -> Ints:
        """Negative where the vehicle has no report at that time."""
        turn, rest = np.divmod(times_ms - self.time_ms(vehicles), self.interval_s * 1000)
        return np.where(rest == 0, turn * self.devices + vehicles, -1)


class Fleet:
    def __init__(self, devices: int, seed: int, rates: Rates | Sequence[Rates], area: Area = BUENOS_AIRES) -> None:
        rng = np.random.default_rng(seed)
        self._area = area
        self._tours = tours = Tours.made(rng, min(devices, MAX_TOURS), rates)
        tour = np.arange(devices) % len(tours.first)
        self._first, self._seconds = tours.first[tour], tours.seconds[tour]
        self._phase: Ints = rng.integers(self._seconds)
        self._home = area.scatter(rng, devices)
        self._angle = np.exp(2j * np.pi * rng.random(devices))

    def _traced(self, schedule: Schedule, numbers: Ints) -> Ints:
        """A row for each report: where in the tours each second since the report before is, that one's included."""
        vehicle = schedule.vehicle(numbers)[:, None]
        back = np.arange(min(schedule.interval_s + 1, MAX_TRACE_SAMPLES))[::-1]
        second: Ints = schedule.time_ms(numbers)[:, None] // 1000 - back
        return self._first[vehicle] + (second + self._phase[vehicle]) % self._seconds[vehicle]

    def reports(self, schedule: Schedule, numbers: Ints) -> Reports:
        """`unit` holds the vehicle's number. All traces have the same length."""
        tours, vehicle, traced = self._tours, schedule.vehicle(numbers), self._traced(schedule, numbers)
        now, angle = traced[:, -1], self._angle[vehicle]
        lat, lon = self._area.degrees(self._home[vehicle] + tours.place[now] * angle)
        blind = tours.blind[now]
        rows = np.zeros(len(numbers), ROW)
        rows["unit"], rows["time"] = vehicle, schedule.time_ms(numbers)
        rows["lat"], rows["lon"] = (np.where(blind, NO_I32, np.rint(value * 1e7)) for value in (lat, lon))
        rows["speed"] = tours.speed[now]
        rows["heading"] = np.rint(900 - 10 * np.angle(tours.way[now] * angle, deg=True)) % 3600
        rows["altitude"] = 15 + vehicle % 15
        rows["accuracy"] = np.where(blind, NO_U16, 30 + now % 40)
        rows["battery"] = 100 - vehicle % 20
        rows["flags"] = Flag.IGNITION_ON | Flag.EXTERNAL_POWER
        rows["satellites"] = np.where(blind, 0, 8 + now // 60 % 6)
        rows["count"] = traced.shape[1]
        rows["first"] = np.arange(len(numbers)) * traced.shape[1]
        return Reports(rows, tours.speed[traced].ravel())

    def harsh_events(self, schedule: Schedule, numbers: Ints) -> set[Planted]:
        """The planted events that these reports show."""
        kinds: NDArray[np.uint8] = self._tours.harsh[self._traced(schedule, numbers)[:, :0:-1]]
        row, back = np.nonzero(kinds)
        vehicles, times = schedule.vehicle(numbers[row]), schedule.time_ms(numbers[row]) - 1000 * back
        labels = [EventType(kind).label for kind in kinds[row, back].tolist()]
        return set(zip(vehicles.tolist(), times.tolist(), labels, strict=True))

    def dropouts(self, schedule: Schedule, numbers: Ints) -> int:
        """How many planted dropouts begin in these reports."""
        blind = self._tours.blind[self._traced(schedule, numbers)]
        return int((blind[:, 1:] & ~blind[:, :-1]).sum())
