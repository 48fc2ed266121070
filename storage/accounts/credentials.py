"""Sessions, API tokens and sign-in links, by the digest of their secret. To revoke one is to delete it."""

from typing import Any, Literal, NamedTuple

from schemas.errors import NotFound
from schemas.tokens import Person, Role
from storage.accounts import sight
from storage.database import Connection
from storage.queries import Window, page_of

Kind = Literal["session", "token", "link"]

# Of each kind. A further session or link ends the oldest.
MOST_PER_USER = 100

_SHOWN = """SELECT c.id, c.name, u.name AS "user", c.user_id, coalesce(u.role, c.role) AS role, c.created_by,
    c.address, c.created_at, c.expires_at, c.used_at FROM credentials c LEFT JOIN users u ON u.id = c.user_id"""

_HOLDER = """SELECT c.id::text, coalesce(u.name, c.name) AS name, coalesce(u.role, c.role) AS role, c.expires_at,
        c.user_id, (SELECT number FROM drivers d WHERE number = u.driver AND NOT d.disabled) AS driver,
        coalesce(u.revision, 0) AS revision,
        c.used_at IS NULL OR c.used_at < now() - interval '1 minute' AS unmarked
    FROM credentials c LEFT JOIN users u ON u.id = c.user_id
    WHERE c.digest = $1 AND c.kind = $2 AND c.expires_at > now() AND u.disabled IS NOT TRUE"""


class Credential(NamedTuple):
    """It has either a `user_id` or a `role`. `name` is a token's purpose, or a session's browser."""

    kind: Kind
    user_id: int | None
    role: str | None = None
    name: str | None = None
    created_by: str | None = None
    address: str | None = None
    by_link: bool = False


async def add(connection: Connection, digest: bytes, credential: Credential, lifetime_s: float) -> dict[str, Any]:
    await connection.execute(
        """DELETE FROM credentials WHERE id IN (SELECT id FROM credentials WHERE expires_at < now() OR id IN (
            SELECT id FROM credentials WHERE kind = $1 AND kind <> 'token' AND user_id = $2
            ORDER BY created_at DESC OFFSET $3
        ) FOR UPDATE SKIP LOCKED)""",
        credential.kind,
        credential.user_id,
        MOST_PER_USER - 1,
    )
    made = await connection.fetchval(
        f"""INSERT INTO credentials (digest, expires_at, {", ".join(Credential._fields)})
        VALUES ($1, now() + make_interval(secs => $2), $3, $4, $5, $6, $7, $8, $9) RETURNING id""",
        digest,
        lifetime_s,
        *credential,
    )
    return dict((await connection.fetch(f"{_SHOWN} WHERE c.id = $1", made))[0])


async def holder(connection: Connection, kind: Kind, digest: bytes) -> Person | None:
    """As the user is now, not as they were when it was issued."""
    if (row := await connection.fetchrow(_HOLDER, digest, kind)) is None:
        return None
    if row["unmarked"]:
        await connection.execute("UPDATE credentials SET used_at = now() WHERE digest = $1", digest)
    unit, since_ms = (row["driver"] and await sight.shift_of(connection, row["driver"])) or (None, None)
    person = Person(row["name"], Role(row["role"]), row["expires_at"] // 1000, row["user_id"], row["driver"])
    return person._replace(
        unit=unit, since_ms=since_ms, revision=row["revision"], credential=row["id"], by_cookie=kind == "session"
    )


async def use_link(connection: Connection, digest: bytes) -> int | None:
    """Its user, the first time."""
    user_id: int | None = await connection.fetchval(
        "DELETE FROM credentials WHERE digest = $1 AND kind = 'link' AND expires_at > now() RETURNING user_id", digest
    )
    return user_id


async def came_by_link(connection: Connection, session: str | None, within_s: float) -> bool:
    sql = "SELECT by_link AND created_at > now() - make_interval(secs => $2) FROM credentials WHERE id = $1"
    return bool(await connection.fetchval(sql, session, within_s))


async def page(connection: Connection, kind: Kind, user_id: int | None, window: Window) -> list[dict[str, Any]]:
    conditions: dict[str, object] = {"c.expires_at > now() AND c.kind = ?": kind, "c.user_id = ?": user_id}
    return [dict(row) for row in await page_of(connection, _SHOWN, ["c.created_at", "c.id"], window, conditions)]


async def end(connection: Connection, kind: Kind, credential_id: str, user_id: int | None = None) -> None:
    """With a `user_id`, only if it is theirs."""
    sql = "DELETE FROM credentials WHERE id = $1 AND kind = $2 AND ($3::integer IS NULL OR user_id = $3) RETURNING id"
    if not await connection.fetchval(sql, credential_id, kind, user_id):
        raise NotFound(f"no {kind} has the id {credential_id}")


async def end_users(connection: Connection, user_id: int, but: str | None = None) -> None:
    await connection.execute("DELETE FROM credentials WHERE user_id = $1 AND id IS DISTINCT FROM $2", user_id, but)


async def revoke_token(connection: Connection, token_id: str) -> None:
    """Stored, or from `rastro token`. Or a session, since the audit log does not say which an id is of."""
    if not await connection.fetchval("DELETE FROM credentials WHERE id = $1 RETURNING id", token_id):
        await connection.execute("INSERT INTO revoked_tokens VALUES ($1) ON CONFLICT DO NOTHING", token_id)


async def revoke_tokens_until(connection: Connection, now_ms: int) -> None:
    await connection.execute("UPDATE service SET tokens_revoked_before = greatest(tokens_revoked_before, $1)", now_ms)
    await connection.execute("DELETE FROM credentials WHERE kind = 'token'")


async def is_revoked(connection: Connection, role_token: Person) -> bool:
    sql = "SELECT tokens_revoked_before >= $2 OR EXISTS (SELECT FROM revoked_tokens WHERE id = $1) FROM service"
    return bool(await connection.fetchval(sql, role_token.credential, role_token.issued_ms))
