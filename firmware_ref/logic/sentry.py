"""Watches the switches, the accelerometer, the sky and the VIN, and raises what they show."""

from __future__ import annotations

from typing import Callable, Mapping

from firmware_ref.config import Config
from firmware_ref.logic.alarms import Alarms
from firmware_ref.logic.guards import SkyWatch, Switch, VinWatch
from firmware_ref.logic.motion import Finding, Motion
from firmware_ref.logic.mounting import MEMORY, Mounting, angle_deg
from firmware_ref.logic.recorder import Recorder
from firmware_ref.logic.vehicle import Vehicle
from firmware_ref.store.notebook import Notebook
from schemas.bodies import Alarm, AlarmKind
from schemas.questions import AXES, COUNTS_PER_G

# Longer than a contact's bounce on a bad road.
PANIC_HOLD_MS, TAMPER_HOLD_MS = 40, 300
# A vehicle on its side does not keep up this speed over the ground for ten seconds.
DRIVING_KMH = 15
SAVE_UP_BEYOND_DEG = 3
# Samples that stop coming must not hold back the crash that stopped them.
SILENT_MS = 1000
# A loose switch says nothing new, and must not crowd a month of positions out of the flash.
MAX_TAMPERINGS_WAITING = 20


class Sentry:
    def __init__(
        self,
        config: Config,
        notebook: Notebook,
        vehicle: Vehicle,
        alarms: Alarms,
        recorder: Recorder,
        on_accident: Callable[[Alarm], None],
    ) -> None:
        self._notebook, self._vehicle, self._alarms = notebook, vehicle, alarms
        self._recorder, self._on_accident = recorder, on_accident
        self._motion = Motion(Mounting(config.forward, config.up, notebook.get("up")))
        self._sky, self.vin = SkyWatch(config.gnss_lost_after_s), VinWatch(config.unit.vin)
        self._panic = Switch(PANIC_HOLD_MS)
        tampered = notebook.get("tampered", [])
        self._switches = {
            name: (kind, Switch(TAMPER_HOLD_MS, kind in tampered and name in config.inputs))
            for name, kind in (("case_open", AlarmKind.CASE_OPENED), ("unmounted", AlarmKind.REMOVED))
        }
        self._step_s = 1 / config.imu_hz
        self._sampled_s, self._sampled_at = 0.0, 0
        self._was_restricted = self.is_restricted

    @property
    def is_restricted(self) -> bool:
        return bool(self._notebook.get("tampered"))

    @property
    def is_being_tampered_with(self) -> bool:
        return any(switch.on for _, switch in self._switches.values())

    def on_pins(self, now: int, pins: Mapping[str, bool | None]) -> bool:
        """Whether the panic button was pressed."""
        if pressed := self._panic.closed(now, pins.get("panic")):
            self._alarms.add(now, AlarmKind.PANIC)
        for name, (kind, switch) in self._switches.items():
            if switch.closed(now, pins.get(name)):
                self._tampered(now, kind)
        return pressed

    def _tampered(self, now: int, kind: AlarmKind) -> None:
        if self._alarms.waiting(kind) < MAX_TAMPERINGS_WAITING:
            self._alarms.add(now, kind)
        before = self._notebook.get("tampered", [])
        if kind not in before:
            self._notebook.save(tampered=[*before, kind])
        self._recorder.tampering(is_first=not before)

    def on_samples(self, now: int, raw: bytes) -> None:
        """As the chip gives them. They are timed by their count, which is steadier than when they are fetched."""
        start, step, g = self._sampled_s, self._step_s, 1 / COUNTS_PER_G
        samples = [(start + n * step, x * g, y * g, z * g) for n, (x, y, z) in enumerate(AXES.iter_unpack(raw), 1)]
        if samples:
            self._sampled_s, self._sampled_at = samples[-1][0], now
            self._recorder.add(now, raw)
            for finding in self._motion.add(samples):
                self._found(now, finding)

    def _found(self, now: int, finding: Finding) -> None:
        at = max(self._sampled_at - round((self._sampled_s - finding.time_s) * 1000), 0)
        if finding.kind == AlarmKind.REMOVED:
            self._tampered(at, finding.kind)
            return
        readings = {"severity": finding.severity, "direction": finding.direction, "attitude": finding.attitude}
        self._on_accident(self._alarms.add(at, finding.kind, **readings))
        self._recorder.impact(now)

    def on_vin(self, now: int, vin: str) -> None:
        if self.vin.read(vin):
            self._alarms.add(now, AlarmKind.VIN_MISMATCH)

    def second(self, now: int) -> None:
        vehicle, motion = self._vehicle, self._motion
        is_off, gnss_kmh, fix = vehicle.ignition is False, vehicle.gnss.latest(now), vehicle.fix(now)
        motion.is_driving, motion.is_unmounted = (gnss_kmh or 0) >= DRIVING_KMH, self._switches["unmounted"][1].on
        motion.is_standing = is_off or vehicle.is_standing(now)
        if now - self._sampled_at > SILENT_MS:
            for finding in motion.finish():
                self._found(now, finding)
        if moved := motion.parked.second(is_off, gnss_kmh):
            self._alarms.add(now, AlarmKind.MOVED_WHILE_PARKED, severity=moved[0], value=moved[1])
        vehicle.is_still, obd_kmh = motion.parked.is_still, vehicle.obd.latest(now)
        is_at_rest = is_off or (vehicle.is_still if obd_kmh is None else obd_kmh == 0)
        if self._sky.second(fix is not None and not fix.estimated, is_at_rest):
            self._alarms.add(now, AlarmKind.GNSS_LOST)
        self.vin.follow_ignition(is_off)
        self._keep_mounting()

    def _keep_mounting(self) -> None:
        mounting, saved = self._motion.mounting, self._notebook.get("up")
        if self._was_restricted and not self.is_restricted:
            mounting.forget()
        elif mounting.readings == MEMORY and (saved is None or angle_deg(saved, mounting.up) > SAVE_UP_BEYOND_DEG):
            self._notebook.save(up=[round(part, 4) for part in mounting.up])
        self._was_restricted = self.is_restricted
