"""Bearer tokens (JWT, HS256). People's, devices' and providers' have a key each, so none passes as another."""

import hashlib
import hmac
import secrets
import time
import uuid
from enum import StrEnum
from typing import Any, NamedTuple

import jwt

from schemas.keys import MasterKey
from schemas.times import now_ms

# Of a token that is a random secret, known to the database by its digest.
API_TOKEN_PREFIX = "rastro_"

_PEOPLE = "rastro-api"
_DEVICES = "rastro-ingest"
_PROVIDERS = "rastro-e911"
_HOLDERS = {_PEOPLE: "a person", _DEVICES: "a device", _PROVIDERS: "a provider"}


class Role(StrEnum):
    ADMIN = "admin"
    OPERATOR = "operator"
    ANALYST = "analyst"
    CLIENT = "client"
    DRIVER = "driver"


class Person(NamedTuple):
    name: str
    role: Role
    expires_s: int
    # Of an account: its number, and for a driver's the number in `drivers`.
    user: int | None = None
    driver: int | None = None
    # The unit that a driver is signed in to, and since when. They see nothing of it from before.
    unit: int | None = None
    since_ms: int | None = None
    # Goes up when an account's vehicles or password change.
    revision: int = 0
    # The id of the session or token.
    credential: str | None = None
    issued_ms: int = 0
    by_cookie: bool = False


class TokenError(Exception):
    pass


def new_secret() -> str:
    return secrets.token_urlsafe(32)


class Tokens:
    def __init__(self, master: MasterKey) -> None:
        self._keys = {audience: master.signing_key(audience) for audience in _HOLDERS}
        self._digest_key = master.signing_key("rastro-digests")

    def digest(self, secret: str) -> bytes:
        """What is stored of a session, link or API token. It is keyed, so a new master key ends them too."""
        return hmac.digest(self._digest_key, secret.encode(errors="surrogatepass"), "sha256")

    def for_role(self, role: Role, lifetime_s: float, name: str | None = None) -> str:
        """Its time of issue is not in `iat`, which would have a server with a slower clock refuse it."""
        claims = {"sub": name or role.value, "role": role.value, "exp": int(time.time() + lifetime_s)}
        return self._sign(_PEOPLE, **claims, jti=str(uuid.uuid4()), issued_ms=now_ms())

    def for_device(self, hardware_id: bytes, epoch: int) -> str:
        """It has no expiry: it ends with its key epoch, by rotation or revocation."""
        return self._sign(_DEVICES, sub=hardware_id.hex(), epoch=epoch)

    def for_provider(self, provider: int, salt: str) -> str:
        """It has no expiry: it ends when the grant that `salt` names is revoked."""
        return self._sign(_PROVIDERS, sub=str(provider), jti=salt)

    def grant_of(self, token: str) -> str:
        """The salt that a provider's token was issued with."""
        return str(self._claims(_PROVIDERS, token, ["sub", "jti"])["jti"])

    def person_of(self, token: str) -> Person:
        """Whether it is revoked is the database's to say."""
        claims = self._claims(_PEOPLE, token, ["exp", "role", "sub"])
        # One from before tokens had ids is known by its signed part, since a signature has several spellings.
        signed = hashlib.sha256(token.rpartition(".")[0].encode()).digest()
        token_id, issued_ms = claims.get("jti") or str(uuid.UUID(bytes=signed[:16])), claims.get("issued_ms", 0)
        try:
            return Person(claims["sub"], Role(claims["role"]), claims["exp"], credential=token_id, issued_ms=issued_ms)
        except ValueError:
            raise TokenError(f"the role {claims['role']!r} is unknown") from None

    def device_of(self, token: str) -> tuple[bytes, int]:
        """The hardware id and key epoch that a token was issued for."""
        claims = self._claims(_DEVICES, token, ["sub", "epoch"])
        return bytes.fromhex(claims["sub"]), claims["epoch"]

    def _sign(self, audience: str, **claims: object) -> str:
        return jwt.encode({"aud": audience, **claims}, self._keys[audience], "HS256")

    def _claims(self, audience: str, token: str, required: list[str]) -> dict[str, Any]:
        try:
            return jwt.decode(token, self._keys[audience], ["HS256"], {"require": required}, audience=audience)
        except jwt.ExpiredSignatureError:
            raise TokenError("the token has expired") from None
        except (jwt.InvalidTokenError, UnicodeError):
            raise TokenError(f"the token is not one that this service issued to {_HOLDERS[audience]}") from None
