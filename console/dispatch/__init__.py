"""Routes for the live map, places, tasks and vehicles' photos."""

from fastapi import APIRouter

from console.dispatch import live_map, nearest, photos, places, tasks

router = APIRouter()
for part in (live_map, places, nearest, tasks, photos):
    router.include_router(part.router)
