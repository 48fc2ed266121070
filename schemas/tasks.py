"""A task: something for a vehicle to do, usually somewhere."""

from enum import StrEnum
from typing import NamedTuple, TypedDict


class State(StrEnum):
    PENDING = "pending"
    ASSIGNED = "assigned"
    ACCEPTED = "accepted"
    ARRIVED = "arrived"
    DONE = "done"
    DECLINED = "declined"
    CANCELLED = "cancelled"


# In these a task keeps its vehicle busy.
ACTIVE = (State.ASSIGNED, State.ACCEPTED, State.ARRIVED)
# Where a driver may take a task from each state. An operator may set any, to mend a mistake.
DRIVER_STEPS = {
    State.ASSIGNED: (State.ACCEPTED, State.ARRIVED, State.DONE, State.DECLINED),
    State.ACCEPTED: (State.ARRIVED, State.DONE, State.DECLINED),
    State.ARRIVED: (State.DONE,),
}


class Destination(TypedDict):
    place_id: int | None
    name: str | None
    address: str | None
    lat: float
    lon: float


class Task(NamedTuple):
    """What people decide of a task. `driver` is a number in the table `drivers`."""

    type: str | None = None
    description: str | None = None
    destination: Destination | None = None
    unit: int | None = None
    driver: int | None = None
    state: State = State.PENDING
