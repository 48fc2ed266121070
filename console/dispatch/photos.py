"""Routes for a vehicle's photo."""

import asyncio
import hashlib
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Any

from fastapi import APIRouter, Header, Response

from console.access import device_for
from console.context import OPERATORS, Ctx, Viewer
from console.dispatch.pictures import cleaned
from console.uploads import AS_BODY, Uploaded
from schemas.errors import NotFound
from storage import devices
from storage.dispatch import photos

router = APIRouter(prefix="/devices/{id}/photo", tags=["devices"])

# One picture at a time bounds the memory that decoding takes.
_darkroom = ThreadPoolExecutor(1, "photos")


@router.put("", dependencies=[OPERATORS], openapi_extra=AS_BODY)
async def put_photo(id: str, file: Uploaded, context: Ctx) -> dict[str, Any]:
    """A JPEG, PNG, WebP, GIF or BMP file as the body. It is kept as an upright JPEG with no metadata."""
    async with context.database.connection() as connection:
        device = await devices.get(connection, id)
    picture = await asyncio.get_running_loop().run_in_executor(_darkroom, cleaned, file)
    async with context.database.connection() as connection:
        await photos.put(connection, device.unit, picture.jpeg)
    return {"width": picture.width, "height": picture.height, "bytes": len(picture.jpeg)}


@router.get("", response_class=Response, responses={200: {"content": {"image/jpeg": {}}}})
async def get_photo(id: str, context: Ctx, person: Viewer, if_none_match: Annotated[str, Header()] = "") -> Response:
    async with context.database.connection() as connection:
        jpeg = await photos.get(connection, (await device_for(connection, person, id)).unit)
    if jpeg is None:
        raise NotFound(f'device "{id}" has no photo')
    tag = f'"{hashlib.blake2b(jpeg, digest_size=12).hexdigest()}"'
    headers = {"ETag": tag, "Cache-Control": "private, no-cache", "X-Content-Type-Options": "nosniff"}
    return Response(None, 304, headers) if tag in if_none_match else Response(jpeg, 200, headers, "image/jpeg")


@router.delete("", status_code=204, dependencies=[OPERATORS])
async def delete_photo(id: str, context: Ctx) -> None:
    async with context.database.connection() as connection:
        if not await photos.delete(connection, (await devices.get(connection, id)).unit):
            raise NotFound(f'device "{id}" has no photo')
