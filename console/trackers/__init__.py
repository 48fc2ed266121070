"""Routes for other makers' trackers and traffic lights."""

from fastapi import APIRouter

router = APIRouter()
