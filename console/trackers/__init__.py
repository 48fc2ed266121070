"""Routes for other makers' trackers and traffic lights."""

from fastapi import APIRouter

from console.trackers import lights, messages, unknown

router = APIRouter()
for part in (unknown, messages, lights):
    router.include_router(part.router)
