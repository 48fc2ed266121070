"""The part of Buenos Aires that the demo drives in, with its zones and places. All positions are approximate."""

from loadtest.city import Area
from schemas.places import Place
from schemas.zones import ZoneSpec

# The demo's zones apply to its own vehicles only.
GROUP = "demo"
# From Caballito to the Obelisco.
AREA = Area(-34.608, -58.411, 2300)

_MICROCENTRO = [[-58.3815, -34.5955], [-58.3818, -34.6090], [-58.3700, -34.6082], [-58.3725, -34.5950]]
_ABASTO = [[-58.4175, -34.5978], [-58.4150, -34.6075], [-58.4045, -34.6070], [-58.4040, -34.5985]]
_MISERERE = [-58.4073, -34.6099]
_CORRIENTES = [[-58.3702, -34.6030], [-58.3923, -34.6044], [-58.4054, -34.6046], [-58.4210, -34.6032]]

ZONES = [
    ZoneSpec("Microcentro", {"type": "Polygon", "coordinates": [[*_MICROCENTRO, _MICROCENTRO[0]]]}, group=GROUP),
    ZoneSpec("Abasto", {"type": "Polygon", "coordinates": [[*_ABASTO, _ABASTO[0]]]}, group=GROUP, speed_limit_kmh=40),
    ZoneSpec("Parque Centenario", {"type": "Point", "coordinates": [-58.4356, -34.6065]}, radius_m=350, group=GROUP),
    ZoneSpec("Plaza Miserere", {"type": "Point", "coordinates": _MISERERE}, radius_m=300, group=GROUP, dwell_s=30),
    ZoneSpec("Avenida Corrientes", {"type": "LineString", "coordinates": _CORRIENTES}, width_m=60, group=GROUP),
]

PLACES = [
    Place("Hospital de Clínicas", -34.5990, -58.4005, "Av. Córdoba 2351", "Hospital", ("guardia",)),
    Place("Hospital Ramos Mejía", -34.6176, -58.4100, "General Urquiza 609", "Hospital", ("guardia",)),
    Place("Hospital Italiano", -34.6062, -58.4257, "Tte. Gral. Perón 4190", "Hospital", ("guardia",)),
    Place("Hospital Durand", -34.6095, -58.4377, "Av. Díaz Vélez 5044", "Hospital", ("guardia",)),
    Place("Hospital Garrahan", -34.6298, -58.3940, "Combate de los Pozos 1881", "Hospital", ("pediatría",)),
    Place("Estación Once", -34.6085, -58.4085, "Av. Pueyrredón y Bartolomé Mitre", "Estación", ("tren",)),
    Place("Estación Constitución", -34.6280, -58.3810, "Av. Brasil 1128", "Estación", ("tren",)),
    Place("Estación Retiro", -34.5912, -58.3747, "Av. Ramos Mejía 1358", "Estación", ("tren",)),
    Place("Obelisco", -34.6037, -58.3816, "Av. 9 de Julio y Av. Corrientes", "Monumento"),
    Place("Congreso de la Nación", -34.6098, -58.3926, "Av. Entre Ríos y Av. Rivadavia", "Monumento"),
    Place("Plaza de Mayo", -34.6083, -58.3722, "Balcarce y Av. Rivadavia", "Plaza"),
    Place("Parque Rivadavia", -34.6178, -58.4333, "Av. Rivadavia 4900", "Plaza"),
    Place("Plaza Güemes", -34.5893, -58.4160, "Av. Medrano y Charcas", "Plaza"),
    Place("Teatro Colón", -34.6011, -58.3831, "Cerrito 628", "Teatro"),
    Place("Cementerio de la Recoleta", -34.5877, -58.3934, "Junín 1760", "Monumento"),
    Place("Depósito Boedo", -34.6262, -58.4165, None, "Depósito", ("taller", "base")),
]
