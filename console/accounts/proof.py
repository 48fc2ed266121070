"""Proving who one is, by password or by link, within limits on wrong attempts."""

import asyncio
import ipaddress
import math

from fastapi import HTTPException, Request

from console.accounts.hashing import turns
from console.context import Context, address_of
from schemas import passwords
from schemas.accounts import name_key
from storage.accounts import attempts, audit, credentials, users
from storage.accounts.attempts import Limit
from storage.accounts.users import User
from storage.database import Connection

SPAN_S = 15 * 60
PER_NAME_AND_ADDRESS, PER_NAME, PER_ADDRESS = 5, 20, 50


def network_of(request: Request) -> str:
    """One IPv6 subscriber has a whole /64 to choose from."""
    try:
        address = ipaddress.ip_address(address_of(request) or "")
    except ValueError:
        return "unknown"
    if isinstance(address, ipaddress.IPv4Address):
        return str(address)
    return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))


async def _failed(connection: Connection, request: Request, user: User | None, status: int, reason: str) -> None:
    """A name that is nobody's is left out: it may be a password, typed in the wrong box."""
    entry = audit.Entry("sign_in_failed", address=address_of(request), status=status, details={"reason": reason})
    await audit.add(connection, entry._replace(actor=user.name, role=user.role, user_id=user.id) if user else entry)


async def by_password(context: Context, request: Request, name: str, password: str) -> User | None:
    """An attempt is counted before it is checked, so that many at once get no further than many in a row."""
    network, named = network_of(request), context.tokens.digest(name_key(name)).hex()
    own = Limit(f"name {named} from {network}", PER_NAME_AND_ADDRESS, SPAN_S)
    shared = [Limit(f"address {network}", PER_ADDRESS, SPAN_S)]
    async with turns.take():
        async with context.database.connection() as connection:
            user = await users.named(connection, name)
            # Strangers who use up a name's attempts don't shut its owner out of the places they have signed in from.
            if not await attempts.is_known(connection, user.id if user else None, network):
                shared.append(Limit(f"name {named}", PER_NAME, SPAN_S))
            if refusal := await attempts.take(connection, [*shared, own]):
                if refusal.first:
                    await _failed(connection, request, user, 429, "too many attempts")
                detail = f"too many wrong attempts; try again in {math.ceil(refusal.wait_s / 60)} min"
                raise HTTPException(429, detail, {"Retry-After": str(refusal.wait_s)})
        right = await asyncio.to_thread(passwords.matches, user.password_hash if user else None, password)
        async with context.database.connection() as connection:
            if user and right and not user.disabled:
                await attempts.give_back(connection, shared)
                await attempts.clear(connection, own)
                return user
            reason = "unknown name" if user is None else "disabled" if right else "wrong password"
            await _failed(connection, request, user, 401, reason)
    return None


async def by_link(context: Context, request: Request, code: str) -> User | None:
    """A code cannot be guessed, so no limit refuses one: a link is the way in for whoever is locked out."""
    async with context.database.connection() as connection:
        if user_id := await credentials.use_link(connection, context.tokens.digest(code.strip())):
            return await users.get(connection, user_id)
        if not await attempts.take(connection, [Limit(f"links from {network_of(request)}", PER_ADDRESS, SPAN_S)]):
            await _failed(connection, request, None, 401, "wrong, used or expired link")
    return None
