"""Routes for the live map, places and tasks."""

from fastapi import APIRouter

router = APIRouter()
