"""Routes for trips, driving quality and exports."""

from fastapi import APIRouter

router = APIRouter()
