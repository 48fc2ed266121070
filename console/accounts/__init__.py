"""Routes for users, sessions, API tokens and the audit log."""

from fastapi import APIRouter

from console.accounts import audit, session, tokens, users

router = APIRouter()
for part in (session, users, tokens, audit):
    router.include_router(part.router)
