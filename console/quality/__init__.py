"""Routes for trips, driving quality and exports."""

from fastapi import APIRouter

from console.quality import exports, fleet, vehicles

router = APIRouter(tags=["quality"])
for part in (vehicles, fleet, exports):
    router.include_router(part.router)
