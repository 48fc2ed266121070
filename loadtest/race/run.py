"""A whole race: Rastro's heat, then one of Traccar for each batching."""

from loadtest.city import random_zones
from loadtest.fleet import Schedule
from loadtest.progress import say
from loadtest.race.geofences import geofence
from loadtest.race.heat import Entrant, Records, run_heat
from loadtest.race.meter import Meter
from loadtest.race.outcome import Figures, verdict
from loadtest.race.plan import Plan
from loadtest.race.release import Java, Release
from loadtest.race.traccar_site import traccar_site
from loadtest.run import Setup
from loadtest.scenarios.site import site_for
from loadtest.scenarios.traffic import LEAD_MS
from loadtest.tours import Rates
from loadtest.wires.teltonika import TeltonikaFleet
from schemas.errors import InputError
from schemas.times import now_ms

_COUNTS = """SELECT (SELECT count(*) FROM positions),
    (SELECT count(*) FROM events WHERE type IN ('zone_enter', 'zone_exit'))"""


async def rastro_heat(plan: Plan, setup: Setup) -> tuple[Figures, Records]:
    """Its figures, and the records for the other heats to send again."""
    own = plan.scenario.fleet
    fleet = TeltonikaFleet(own.devices, own.seed, Rates(own.harsh_per_hour, own.dropouts_per_hour), own.area)
    async with site_for(plan.scenario, setup) as site:
        assert site.service and site.database
        say(f"Registering {plan.devices:,} devices.")
        await site.grow(plan.devices, own.protocol)
        async with site.database.connection() as connection:
            meter = await Meter.on(site.service.process, connection, _COUNTS)
            address = site.target.udp[0], site.target.ports["teltonika_tcp"]
            records = Records(fleet, Schedule(plan.devices, plan.interval_s, now_ms() + LEAD_MS), site.ids)
            return await run_heat(plan, records, Entrant("Rastro", address, meter, site.service.check_alive)), records


async def run(plan: Plan, setup: Setup, release: Release, java: Java) -> Figures:
    """Cancelling it cleans up too."""
    if setup.external_database or setup.kafka:
        raise InputError("a race gives each side a fresh embedded database; unset RASTRO_DATABASE_URL and RASTRO_KAFKA")
    rastro, records = await rastro_heat(plan, setup)
    zones = random_zones(plan.scenario.fleet.area, plan.zones, plan.seed, "race")
    geofences, traccar = [geofence(feature) for feature in zones["features"]], []
    for batching in plan.batchings:
        async with traccar_site(release, java, batching, records.imeis, geofences) as entrant:
            traccar.append(await run_heat(plan, records, entrant))
    asked = ("devices", "interval_s", "duration_s", "warm_up_s", "zones", "radius_km", "seed")
    return {
        "traccar_version": release.version,
        "java_version": java.version,
        **{name: getattr(plan, name) for name in asked},
        **verdict(rastro, traccar, plan.at_least),
    }
