"""What the unit says to people, in the ASCII that a character display and a plain SMS both have."""

from __future__ import annotations

import re
import time
import unicodedata

from schemas.bodies import Alarm, AlarmKind

SMS_CHARACTERS = 160

# In English and in Spanish.
_WORDS = {
    "no_driver": ("A: sign in", "A: identificarse"),
    "driver_id": ("Driver id, #", "Conductor y #"),
    "pin": ("PIN, then #", "PIN y #"),
    "checking": ("Checking...", "Verificando..."),
    "wrong": ("Wrong id or PIN", "Datos erroneos"),
    "locked": ("Too many tries", "Muchos intentos"),
    "no_network": ("No network", "Sin red"),
    "sign_out": ("Sign out? #", "Salir? #"),
    "no_fix": ("No GPS fix", "Sin posicion GPS"),
    "restricted": ("Call the centre", "Llame a central"),
    "pairing": ("Handheld PIN", "PIN del terminal"),
    "crash": ("CRASH", "CHOQUE"),
    "rollover": ("ROLL-OVER", "VUELCO"),
    "severity": ("severity", "gravedad"),
    "direction_1": ("front", "frontal"),
    "direction_2": ("rear", "trasero"),
    "direction_3": ("left", "izquierdo"),
    "direction_4": ("right", "derecho"),
}


def say(language: str, name: str) -> str:
    return _WORDS[name][language == "es"]


def plain(text: str) -> str:
    """With accents dropped, and no control character that could steer the display or end an SMS."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c) and c not in "¿¡")
    return re.sub(r"[^ -~]", "?", re.sub(r"\s+", " ", letters)).strip()


def accident_text(language: str, alarm: Alarm, is_dated: bool, vehicle: str, driver: str | None) -> str:
    if alarm.kind == AlarmKind.CRASH:
        words = [say(language, name) for name in ("crash", f"direction_{alarm.direction}", "severity")]
        what = f"{words[0]} {words[1]}, {words[2]} {alarm.severity}/4"
    else:
        what = say(language, "rollover")
    when = time.strftime("%d/%m %H:%M UTC", time.gmtime(alarm.time_ms // 1000)) if is_dated else None
    where = say(language, "no_fix")
    if alarm.lat is not None:
        where = f"https://osm.org/?mlat={alarm.lat:.5f}&mlon={alarm.lon:.5f}"
    # These take two places in the GSM alphabet, or none.
    names = [re.sub(r"[\[\]{}\\^~|`]", "", plain(name or ""))[:22] for name in (vehicle, driver)]
    return ". ".join(part for part in (what, *names, when, where) if part)[:SMS_CHARACTERS]
