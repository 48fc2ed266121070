import io

import pytest
from PIL import Image

from console.dispatch import dates, messages
from console.dispatch.pictures import cleaned
from schemas.errors import InputError, TooLarge
from schemas.tasks import Task
from schemas.times import rfc3339
from storage.dispatch.words import folded


def saved(image, kind, **options):
    image.save(file := io.BytesIO(), kind, **options)
    return file.getvalue()


def near(picture, at, colour):
    return all(abs(a - b) < 8 for a, b in zip(Image.open(io.BytesIO(picture.jpeg)).getpixel(at), colour, strict=True))


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP"])
def test_a_photo_is_turned_upright_and_keeps_no_metadata(kind):
    image, exif = Image.new("RGB", (80, 40), "blue"), Image.Exif()
    image.paste("red", (0, 0, 40, 40))
    exif[0x0112], exif[0x010F] = 6, "secret maker"
    data = saved(image, kind, exif=exif, comment="secret comment", xmp=b"secret xmp") + b"secret tail"
    picture = cleaned(data)
    assert (picture.width, picture.height, b"secret" in picture.jpeg) == (40, 80, False)
    assert near(picture, (20, 10), (255, 0, 0)) and near(picture, (20, 70), (0, 0, 255))


@pytest.mark.parametrize(
    ("mode", "fill", "kind", "colour"),
    [
        ("RGBA", (0, 0, 0, 0), "PNG", (255, 255, 255)),
        ("I;16", 0x8000, "PNG", (128, 128, 128)),
        ("CMYK", (0, 255, 255, 0), "JPEG", (255, 0, 0)),
        ("P", (0, 200, 0), "GIF", (0, 200, 0)),
        ("1", 0, "BMP", (0, 0, 0)),
    ],
)
def test_each_kind_of_pixel_keeps_its_colour(mode, fill, kind, colour):
    assert near(cleaned(saved(Image.new(mode, (16, 16), fill), kind)), (8, 8), colour)


def test_what_is_no_photo_or_too_large_is_refused_with_the_cause():
    whole = saved(Image.effect_noise((200, 200), 50), "JPEG")
    causes = {
        b"": "not a photo",
        b'<svg xmlns="http://www.w3.org/2000/svg"/>': "not a photo",
        saved(Image.new("L", (8, 8)), "TIFF"): "not a photo",
        b"\0\0\0\x18ftypheic": "HEIC",
        whole[: len(whole) // 2]: "cut short",
    }
    for data, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            cleaned(data)
    with pytest.raises(TooLarge, match="5001 by 5000 pixels"):
        cleaned(saved(Image.new("1", (5001, 5000)), "PNG"))


@pytest.mark.parametrize(
    ("text", "cut"),
    [
        ("ñ" * 5, "ñ" * 5),
        ("n\u0303" * 6, "ñññ..."),
        ("abcd🚑🚑", "abcd..."),
        ("abcdefq\u0303rst", "abcdef..."),
        ("👩\u200d🚒 x", "..."),
        ("a\n\tb\x07", "a b"),
    ],
)
def test_a_text_is_cut_between_letters(text, cut):
    assert messages.fitted(text, 10) == cut


def test_the_longest_task_fills_a_command_and_keeps_its_address():
    where = {"place_id": None, "name": "n" * 200, "address": "Uno 1", "lat": 1, "lon": 2}
    for destination in (where, None):
        order = messages.about_task(7, Task("t" * 200, "d" * 2000, destination))
        assert (len(order.command(1).payload), "..., Uno 1 - d" in order.text) == (255, bool(destination))


def test_a_day_on_which_the_clocks_skip_midnight_has_23_hours():
    first, last = dates.span("date", "2024-09-08", "America/Santiago")
    assert (rfc3339(first), rfc3339(last)) == ("2024-09-08T04:00:00Z", "2024-09-09T02:59:59.999Z")


def test_letters_with_no_separate_accent_fold_too():
    assert folded("Straße  ŁÓDŹ, Tromsø \uff21\uff11") == "strasse lodz tromso a1"
