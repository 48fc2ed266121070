"""An alarm in words, in English or Spanish. Pure."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from schemas.alarms import MAP_URL

_WORDS = {
    "panic": ("Panic button", "Botón de pánico"),
    "case_opened": ("Tracker's case opened", "Gabinete del equipo abierto"),
    "removed": ("Tracker removed from its mount", "Equipo retirado de su soporte"),
    "vin_mismatch": ("VIN does not match", "El VIN no coincide"),
    "gnss_lost": ("No satellite fix", "Sin señal satelital"),
    "battery_drained": ("Backup battery drained", "Batería de respaldo agotada"),
    "moved_while_parked": ("Moved while parked", "Movimiento estando estacionado"),
    "power_lost": ("External power lost", "Corte de alimentación externa"),
    "crash": ("Crash", "Choque"),
    "rollover": ("Roll-over", "Vuelco"),
    "network_regained": ("Network regained", "Red recuperada"),
    "battery_low": ("Battery low", "Batería baja"),
    "medical_emergency": ("Medical emergency", "Emergencia médica"),
    "medical_response": ("Responding to a medical emergency", "En respuesta a una emergencia médica"),
    "police_emergency": ("Police emergency", "Emergencia policial"),
    "police_response": ("Responding to a police emergency", "En respuesta a una emergencia policial"),
    "silent": ("Device silent", "Equipo sin reportar"),
    "zone_enter": ("Entered a zone", "Ingreso a una zona"),
    "zone_exit": ("Left a zone", "Salida de una zona"),
    "zone_dwell": ("Too long in a zone", "Permanencia excesiva en una zona"),
    "overspeed": ("Over the speed limit", "Exceso de velocidad"),
    "e911_refused": ("The police refuse the e911 positions", "La policía rechaza las posiciones del e911"),
    "e911_unreachable": (
        "The e911 positions are not reaching the police",
        "Las posiciones del e911 no llegan a la policía",
    ),
    "front": ("from the front", "frontal"),
    "rear": ("from behind", "trasero"),
    "left": ("on the left", "lateral izquierdo"),
    "right": ("on the right", "lateral derecho"),
    "upright": ("on its wheels", "sobre sus ruedas"),
    "left_side": ("on its left side", "sobre el lado izquierdo"),
    "right_side": ("on its right side", "sobre el lado derecho"),
    "upside_down": ("upside down", "con las ruedas hacia arriba"),
    "on_end": ("on its nose or tail", "de punta"),
    "escalated": ("ESCALATED", "AGRAVADA"),
    "unanswered": ("UNANSWERED", "SIN ATENDER"),
    "repeated": ("AGAIN", "DE NUEVO"),
    "level": ("Level", "Nivel"),
    "driver": ("Driver", "Conductor"),
    "vehicle": ("Vehicle", "Vehículo"),
    "plate": ("Plate", "Patente"),
    "device": ("Device", "Equipo"),
    "severity": ("Severity", "Gravedad"),
    "of 4": ("of 4", "de 4"),
    "impact": ("Impact", "Impacto"),
    "attitude": ("The vehicle is", "El vehículo está"),
    "spent": ("Backup battery spent", "Batería de respaldo consumida"),
    "speed": ("Speed", "Velocidad"),
    "zone": ("Zone", "Zona"),
    "rule": ("Rule", "Regla"),
    "time": ("Time", "Hora"),
    "late": ("reported late", "informada con demora"),
    "place": ("Position", "Ubicación"),
    "as of": ("as of", "registrada el"),
    "unknown": ("unknown", "desconocida"),
    "map": ("Map", "Mapa"),
    "source": ("Source", "Origen"),
    "unauthenticated": ("not authenticated", "sin autenticar"),
}
_SIGNS = str.maketrans({"<": "\u2039", ">": "\u203a", "@": "\uff20", "[": "(", "]": ")"})


def inert(text: str) -> str:
    """For chat services, where these signs would call everyone or hide a link."""
    return text.translate(_SIGNS)


@dataclass(frozen=True, slots=True)
class Wording:
    language: str = "en"
    timezone: str = "UTC"
    map_url: str = MAP_URL

    def link(self, alarm: Mapping[str, Any]) -> str | None:
        if alarm["lat"] is None:
            return None
        return self.map_url.replace("{lat}", f"{alarm['lat']:.6f}").replace("{lon}", f"{alarm['lon']:.6f}")

    def message(self, alarm: Mapping[str, Any], change: str, quote: Callable[[str], str] = str) -> tuple[str, str]:
        """A title and a body. Whatever a device or a user wrote goes through `quote`."""

        def word(key: str) -> str:
            return _WORDS[key][self.language == "es"] if key in _WORDS else quote(key)

        def local(time: str) -> str:
            return f"{datetime.fromisoformat(time).astimezone(ZoneInfo(self.timezone)):%Y-%m-%d %H:%M:%S %Z}"

        what = word(alarm["condition"] or alarm["kind"])
        who = quote(alarm["plate"] or alarm["device_name"] or alarm["device"])
        title = f"{word('level')} {alarm['level']}: {what}, {who}"
        if change != "raised":
            title = f"{word('unanswered' if alarm['escalations'] else change)}. {title}"
        place = word("unknown")
        if alarm["lat"] is not None:
            place = f"{alarm['lat']:.6f}, {alarm['lon']:.6f}"
            age = datetime.fromisoformat(alarm["last_time"]) - datetime.fromisoformat(alarm["position_time"])
            place += f" ({word('as of')} {local(alarm['position_time'])})" if age.total_seconds() > 60 else ""
        lines = {
            "driver": quote(alarm["driver"] or ""),
            "vehicle": quote(" ".join(filter(None, (alarm["make"], alarm["model"])))),
            "plate": quote(alarm["plate"] or ""),
            "device": quote(alarm["device"]),
            "source": alarm.get("unauthenticated") and word("unauthenticated"),
            "severity": alarm["severity"] and f"{alarm['severity']} {word('of 4')}",
            "impact": alarm["direction"] and word(alarm["direction"]),
            "attitude": alarm["attitude"] and word(alarm["attitude"]),
            "spent": alarm["kind"] == "power_lost" and alarm["value"] is not None and f"{alarm['value']}%",
            "speed": alarm["speed_kmh"] is not None and f"{alarm['speed_kmh']:.0f} km/h",
            "zone": quote(alarm["zone"] or ""),
            "rule": quote(alarm["rule"] or ""),
            "time": local(alarm["last_time"]) + (f" ({word('late')})" if alarm["late"] else ""),
            "place": place,
            "map": self.link(alarm),
        }
        return title, "\n".join(f"{word(label)}: {text}" for label, text in lines.items() if text)
