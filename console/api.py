"""The API for people, as one router."""

from fastapi import APIRouter

from console import (
    accounts,
    alarm_setup,
    alarms,
    commands,
    devices,
    dispatch,
    drivers,
    e911,
    firmware,
    history,
    quality,
    trackers,
    zones,
)

router = APIRouter(prefix="/api/v1")
for part in (devices, history, zones, alarms, alarm_setup, commands, e911):
    router.include_router(part.router)
for part in (drivers, firmware, trackers, quality, dispatch, accounts):
    router.include_router(part.router)
