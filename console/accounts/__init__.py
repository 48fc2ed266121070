"""Routes for users, sessions, API tokens and the audit log."""

from fastapi import APIRouter

router = APIRouter()
