"""From an uploaded picture to one that is safe to serve: only its pixels are kept."""

import io
from typing import NamedTuple

from PIL import Image, ImageOps, UnidentifiedImageError

from schemas.errors import InputError, TooLarge

MAX_PIXELS = 64_000_000
# JPEG is scaled down as it is decoded. Other formats take 4 bytes a pixel, a few times over.
MAX_PIXELS_UNSCALED = 25_000_000
LONGEST_SIDE = 1280
_FORMATS = ("JPEG", "PNG", "WEBP", "GIF", "BMP")
_ADVICE = "send a JPEG, PNG, WebP, GIF or BMP file as the body"


class Picture(NamedTuple):
    jpeg: bytes
    width: int
    height: int


def cleaned(data: bytes) -> Picture:
    """Upright, no larger than `LONGEST_SIDE`, on white where it was transparent."""
    try:
        with Image.open(io.BytesIO(data), formats=_FORMATS) as image:
            most = MAX_PIXELS if image.format in ("JPEG", "MPO") else MAX_PIXELS_UNSCALED
            if image.width * image.height > most:
                raise TooLarge(f"the picture has {image.width} by {image.height} pixels, over the limit of {most:,}")
            image.draft(None, (LONGEST_SIDE, LONGEST_SIDE))
            small = _upright(_scaled(image))
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise TooLarge(f"the picture has more pixels than the limit of {MAX_PIXELS:,}") from None
    except UnidentifiedImageError:
        kind = "HEIC and AVIF pictures are not read" if data[4:8] == b"ftyp" else "this is not a photo"
        raise InputError(f"{kind}; {_ADVICE}") from None
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        raise InputError(f"the picture is damaged or cut short ({error}); save it again") from None
    # A new image has none of the old one's EXIF, comments or profiles.
    bare = Image.new("RGB", small.size, "white")
    bare.paste(small, mask=small)
    saved = io.BytesIO()
    bare.save(saved, "JPEG", quality=85)
    return Picture(saved.getvalue(), *bare.size)


def _scaled(image: Image.Image) -> Image.Image:
    if image.mode.startswith("I"):  # 16-bit grey, which a plain conversion clips to white
        image = image.point(lambda value: value / 256).convert("L")
    image = image.convert("RGBA")
    image.thumbnail((LONGEST_SIDE, LONGEST_SIDE))
    return image


def _upright(image: Image.Image) -> Image.Image:
    try:
        return ImageOps.exif_transpose(image)
    except Exception:  # Pillow raises many kinds for damaged EXIF, and the pixels are still good.
        return image
