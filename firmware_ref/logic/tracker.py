"""The whole unit, with no I/O: drivers feed it and ask it what to do."""

from __future__ import annotations

import logging
from typing import Callable, Mapping

from firmware_ref.codecs.gnss import Fix
from firmware_ref.config import Config
from firmware_ref.logic.alarms import Alarms
from firmware_ref.logic.channels import HTTP, UDP, Channels
from firmware_ref.logic.clock import Clock
from firmware_ref.logic.courier import Courier, Errand, Send
from firmware_ref.logic.driver import Driver
from firmware_ref.logic.handheld import Handheld
from firmware_ref.logic.orders import Orders
from firmware_ref.logic.panel import Panel
from firmware_ref.logic.power import Power
from firmware_ref.logic.recorder import Recorder
from firmware_ref.logic.reporter import Reporter
from firmware_ref.logic.sealer import Sealer
from firmware_ref.logic.sentry import Sentry
from firmware_ref.logic.service_data import ServiceData
from firmware_ref.logic.texts import Text, Texts
from firmware_ref.logic.updates import Aside, Updates
from firmware_ref.logic.uploads import Uploads
from firmware_ref.logic.vehicle import Vehicle
from firmware_ref.logic.words import accident_text
from firmware_ref.store.black_box import BlackBox
from firmware_ref.store.flash import Flash
from firmware_ref.store.notebook import Notebook
from firmware_ref.store.outbox import Outbox, Place
from firmware_ref.store.slots import Slots
from schemas.bodies import Alarm, AlarmKind, Flag, Hello, Report
from schemas.frame import Kind

log = logging.getLogger(__name__)


class Tracker:
    def __init__(
        self, config: Config, flash: Flash, version: int, random: Callable[[int], bytes], aside: Aside
    ) -> None:
        self._config, self._version = config, version
        self._notebook = notebook = Notebook(flash, "state")
        boot = notebook.get("boot", 0) + 1
        notebook.save(boot=boot)
        self.clock = clock = Clock(notebook, boot)
        self.outbox, self._black_box = Outbox(flash, round(config.queue_mib * 2**20)), BlackBox(flash)

        names = [name for name, address in ((UDP, config.udp), (HTTP, config.http)) if address]
        self.channels = Channels(names, config.ack_timeout_s, config.max_backoff_s, lambda: random(1)[0] / 255)
        sealer = Sealer(config.unit, boot, int.from_bytes(random(8), "big") // 2)
        hello = Hello(config.unit.avl_id, 0, f"rastro-ref {version}")
        self.courier = Courier(sealer, self.channels, self.outbox, clock, hello)
        self.texts = Texts(notebook, self.outbox, clock, sealer, config.sms_number)

        self.vehicle, self.power = Vehicle(notebook), Power(notebook, config.battery_life_s)
        self._reporter = Reporter(self.vehicle, config.distance_m)
        self._alarms = Alarms(self.outbox, clock, self.vehicle, boot, self.courier.hurry)
        recorder = Recorder(self._black_box, clock, 10**6 // config.imu_hz)
        self.sentry = Sentry(config, notebook, self.vehicle, self._alarms, recorder, self._tell_contacts)

        self._driver = Driver(notebook, clock)
        self.panel = Panel(self._driver, config.language)
        self._orders = Orders(config, notebook, clock, self.vehicle, self._reporter, self.panel)
        self._uploads = Uploads(notebook, self._black_box, clock)
        self._updates = Updates(config, version, Slots(flash), notebook, clock, aside)
        service_data = ServiceData(Notebook(flash, "service"), self._status)
        self.handheld = Handheld(config.unit.key, service_data, notebook, clock, random)
        # When the network came back, and where the backlog then ended.
        self._regained: tuple[int, Place] | None = None

    def on_fix(self, now: int, fix: Fix) -> None:
        self.vehicle.add_fix(self.clock.from_gnss(now, fix.time_ms), fix)

    def on_pins(self, now: int, pins: Mapping[str, bool | None], battery_pct: float | None) -> None:
        if self.sentry.on_pins(now, pins):
            self.panel.panic(now)
            self.power.rouse(now)
            self._reporter.report_now()
        self.vehicle.wired_ignition = pins.get("ignition")
        was_asleep = self.power.is_asleep
        if news := self.power.update(now, pins.get("external_power"), battery_pct):
            self._alarms.add(now, news[0], value=news[1])
            if news[0] == AlarmKind.BATTERY_DRAINED:
                self.power.woke()
        if self.power.is_asleep and not was_asleep:
            self.save()

    def on_frame(self, now: int, frame: bytes) -> None:
        if not (acked := self.courier.receive(now, frame)):
            return
        if acked.kind == Kind.RESULTS:
            self._orders.results_done(list(acked.carried))
        elif acked.kind == Kind.REPORTS:
            self._updates.reported(now)
        self._orders.is_being_tampered_with = self.sentry.is_being_tampered_with
        for command in acked.commands:
            self._orders.run(now, command)

    def advance(self, now: int) -> list[Send]:
        """Call it ten times a second or more, and after each frame. Returns what is to be sent."""
        if self.power.is_asleep:
            return []
        self.panel.is_restricted = self.sentry.is_restricted
        self._driver.update(now, self.vehicle.ignition)
        interval_s: float = self._orders.interval_s(now, self.power.on_battery)
        if self._updates.is_on_trial:
            interval_s = min(interval_s, self._config.trial_s / 10)
        seconds = self._reporter.advance(now, self.clock.offset or 0, interval_s)
        for second in seconds:
            boot, time_ms = self.clock.stamp(max(second.at, 0))
            self._black_box.add_speed(boot, time_ms, second.kmh)
            if second.report:
                self.outbox.add_report(boot, self._with_power(second.report._replace(time_ms=time_ms)))
        if seconds:
            self.sentry.second(now)
        self._follow_outage(now)
        if self.power.on_battery:
            return self.courier.poll(now, None, ())
        errands: list[Errand] = [self._driver, self._uploads]
        return self.courier.poll(
            now, self._orders.results(), errands if self.sentry.is_restricted else [*errands, self._updates]
        )

    def text_due(self, now: int) -> Text | None:
        return None if self.power.is_asleep else self.texts.due(now, self.channels.is_down)

    def outputs(self, now: int) -> dict[str, bool]:
        return {**self._orders.outputs(now), "buzzer": self.panel.is_buzzing(now)}

    def display(self, now: int) -> tuple[str, str]:
        return self.panel.lines(now, self.vehicle.fix(now), self.handheld.pin_to_show(now))

    def wants_restart(self, now: int) -> bool:
        """For new firmware. A restart is some blind seconds, so not while the vehicle moves or an alarm waits."""
        is_busy = self.vehicle.is_moving(now) or self.outbox.alarms or self.power.on_battery
        return self._updates.wants_restart and not (is_busy or self.sentry.is_restricted)

    def save(self) -> None:
        self._black_box.flush()

    def _with_power(self, report: Report) -> Report:
        flags = {True: Flag.IGNITION_ON, False: Flag.IGNITION_OFF, None: Flag(0)}[self.vehicle.ignition]
        if self.power.is_known:
            flags |= Flag.ON_BATTERY if self.power.on_battery else Flag.EXTERNAL_POWER
        return report._replace(flags=report.flags | flags, battery_pct=self.power.battery_pct)

    def _tell_contacts(self, alarm: Alarm) -> None:
        config, is_dated = self._config, self.clock.offset is not None
        self.texts.tell(
            config.contacts, accident_text(config.language, alarm, is_dated, config.unit.label, self._driver.name)
        )

    def _follow_outage(self, now: int) -> None:
        channels = self.channels
        if not self._notebook.get("outage"):
            if channels.is_down and now - (channels.failing_since or 0) >= self._config.outage_after_s * 1000:
                log.warning("network_lost")
                self._notebook.save(outage=True)
        elif not channels.is_up:
            self._regained = None
        else:
            regained_at, end = self._regained = self._regained or (now, self.outbox.reports.end())
            oldest = next(self.outbox.reports.waiting(), None)
            if not self.outbox.alarms and (oldest is None or oldest.place >= end):
                self._alarms.add(regained_at, AlarmKind.NETWORK_REGAINED)
                self._notebook.save(outage=None)
                self._regained = None

    def _status(self, now: int) -> dict[str, object]:
        fix = self.vehicle.fix(now)
        return {
            "hardware_id": self._config.unit.hardware_id.hex(),
            "firmware": self._version,
            "vin": self.sentry.vin.seen,
            "uptime_s": now // 1000,
            "channel": self.channels.current if self.channels.is_up else "none",
            "queued_bytes": self.outbox.reports.size(),
            "queued_alarms": len(self.outbox.alarms),
            "battery_pct": self.power.battery_pct,
            "satellites": fix.satellites if fix else 0,
        }
