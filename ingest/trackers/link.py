"""One connection, or one sender of datagrams: who it is, its packets in order, and their answers after the store."""

from typing import TYPE_CHECKING

from ingest.commands import RETRY_AFTER_MS
from ingest.decode import Item
from ingest.metrics import REFUSED, Refusal
from ingest.trackers.directory import Address, Tracker
from ingest.trackers.gateway import Delivery
from ingest.trackers.packets import Login, Packet
from ingest.trackers.readings import Readings
from schemas.batch import CommandNote
from schemas.times import now_ms
from schemas.tracker_orders import why_not

if TYPE_CHECKING:
    from ingest.trackers.station import Port

# A router may send a few sentences before it says who it is.
MAX_BEFORE_LOGIN = 8
MAX_REPEATS = 10
# TCP loses no command, so it is sent again only to a unit that has spoken since and so ignored it.
ANSWER_OVER_TCP_MS = 30_000
# An answer names no command. After one, this is left for a second answer to the same command to pass.
REST_MS = 500


class Link:
    __slots__ = (
        "_awaited",
        "_claimed",
        "_early",
        "_quiet_until_ms",
        "_sent_ms",
        "address",
        "codec",
        "heard_ms",
        "in_flight",
        "port",
        "repeats",
        "tracker",
    )

    IS_STREAM = False

    def __init__(self, port: "Port", address: Address) -> None:
        self.port, self.address, self.codec = port, address, port.codec()
        self.tracker: Tracker | None = None
        # Before a login, when it began.
        self.heard_ms = now_ms()
        self.in_flight: list[Delivery] = []
        # By name: the bytes, when they are next due, and how many more times.
        self.repeats: dict[str, tuple[bytes, int, int]] | None = None
        self._early: list[tuple[Packet, int]] | None = None
        # The command that was sent last, until it is answered.
        self._awaited: int | None = None
        self._quiet_until_ms = self._sent_ms = 0
        # The `source_address` that its device had when it became that device's.
        self._claimed: str | None = None

    @property
    def is_outdated(self) -> bool:
        """Whether its device is revoked, or has given up the address that it was known by."""
        device = self.tracker.device if self.tracker else None
        return device is not None and (device.revoked or self._claimed not in (None, device.options.source_address))

    def send(self, data: bytes) -> None:
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError

    def read(self, *, is_last: bool = False) -> None:
        """Takes in what has come and was left to wait. Also before any end, since some units never send it again."""

    def answered(self) -> None:
        """Called when packets have left `in_flight`."""

    def ended(self) -> None:
        if self.tracker:
            self.tracker.in_emergency |= self.codec.in_emergency
        elif self._early:
            self._note_nameless()

    def _note_nameless(self) -> None:
        if "source_address" in self.port.protocol.options:
            self.port.station.directory.note_unknown(self.port.protocol, None, self.address)

    def become(self, tracker: Tracker) -> None:
        self.codec.options = tracker.device.options
        if tracker is self.tracker:
            return
        self.port.station.seat(self, tracker)
        # A unit that has just logged in is about to send, and would take a command for its ack.
        self.tracker, self._awaited, self._quiet_until_ms = tracker, None, now_ms() + REST_MS
        self._claimed = tracker.device.options.source_address
        if tracker.in_emergency:
            tracker.in_emergency = False
            self.codec.resume_emergency()
        early, self._early = self._early or [], None
        for packet, received_ms in early:
            self.take(packet, received_ms)

    def take(self, packet: Packet, now: int) -> bool:
        """False if the sender is refused, and nothing more that it has sent is to be read."""
        if packet.dropped:
            REFUSED[packet.dropped].inc()
            return True
        if packet.login and not self._log_in(packet.login):
            return False
        tracker, station = self.tracker, self.port.station
        if tracker is None:
            return self._before_login(packet, now)
        if tracker.device.revoked:
            return self._refuse(Refusal.REVOKED, b"")
        self.heard_ms, self.codec.options = now, tracker.device.options
        delivery = Delivery(packet, tracker, self._answer, not self.codec.RESENDS)
        if packet.answer:
            delivery.items += self._notes(packet, tracker, now)
        station.gateway.deliver(delivery, tracker, now)
        self._queue(delivery)
        return True

    def _queue(self, delivery: Delivery) -> None:
        self.in_flight.append(delivery)
        if not delivery.left:
            self._answer()

    def _before_login(self, packet: Packet, now: int) -> bool:
        if packet.is_last or (packet.ack and self.IS_STREAM):
            return self._refuse(Refusal.UNREADABLE, packet.ack if packet.is_last else b"")
        if packet.reports:
            self._early = [*(self._early or []), (packet, now)][-MAX_BEFORE_LOGIN:]
            if len(self._early) > 1:
                self._note_nameless()
        return True

    def _log_in(self, login: Login) -> bool:
        found = self.port.station.directory.named(self.port.protocol, login, self.address)
        if isinstance(found, Refusal):
            return self._refuse(found, login.refusal)
        self.become(found)
        return True

    def _refuse(self, reason: Refusal, answer: bytes) -> bool:
        REFUSED[reason].inc()
        self.port.station.unseat(self)
        self.tracker = self._early = None
        self._queue(Delivery(Packet(ack=answer, is_last=True), None, self._answer))
        return False

    def _notes(self, packet: Packet, tracker: Tracker, now: int) -> list[Item]:
        assert packet.answer
        result, reply, command = packet.answer
        command = command or self._awaited
        if command is None:
            # Typed at a terminal in the cab, or the answer to a command that came by SMS.
            packet.message = (now, reply) if reply else None
            return []
        if command == self._awaited:
            self._awaited, self._quiet_until_ms = None, now + REST_MS
        self.port.station.mailbox.note_answered(tracker.unit, command)
        return [CommandNote(tracker.unit, command, now, result, reply)]

    def _answer(self) -> None:
        """In the order of the packets, since an ack may not say which it is for."""
        in_flight, port = self.in_flight, self.port
        while in_flight and not in_flight[0].left:
            delivery = in_flight.pop(0)
            packet = delivery.packet
            if packet.settles and self.repeats:
                self.repeats.pop(packet.settles, None)
            if delivery.failed:
                REFUSED[Refusal.STORE_FAILED].inc()
                if packet.ack and self.IS_STREAM:
                    self.send(packet.nack)
                    self.close()
                continue
            if packet.ack:
                self.send(packet.ack)
                if packet.repeats:
                    self._repeat_later(packet.repeats, packet.ack)
            if delivery.items:
                port.acked += 1
            if packet.is_last:
                self.close()
            elif (tracker := delivery.tracker) and tracker.unit in port.station.mailbox.waiting:
                self.send_command(tracker, delivery.items)
        self.answered()

    def _repeat_later(self, name: str, data: bytes) -> None:
        self.repeats = self.repeats or {}
        known, _, left = self.repeats.get(name, (b"", 0, 0))
        due_ms = now_ms() + self.port.station.repeat_ms
        self.repeats[name] = data, due_ms, left if known == data else MAX_REPEATS
        self.port.station.repeating.add(self)

    def repeat(self, now: int) -> bool:
        """Sends what is due. False once nothing is left to repeat."""
        repeats = self.repeats or {}
        for name, (data, due_ms, left) in repeats.items():
            if left and due_ms <= now:
                self.send(data)
                repeats[name] = data, now + self.port.station.repeat_ms, left - 1
        return any(left for _, _, left in repeats.values())

    def send_command(self, tracker: Tracker, durable: list[Item]) -> None:
        """One at a time. `durable` is what the unit has just reported, if anything."""
        station, device, now = self.port.station, tracker.device, now_ms()
        if not station.is_seated(self, tracker) or not (self.IS_STREAM or self.codec.COMMANDS_BY_DATAGRAM):
            return
        mailbox = station.mailbox
        if self._awaited is None:
            if any(isinstance(item, Readings) for item in durable):
                self._quiet_until_ms = 0
        elif self._awaited not in mailbox.waiting.get(tracker.unit, ()):
            # Cancelled or given up. Its answer may still come.
            self._quiet_until_ms = min(self._quiet_until_ms, now + REST_MS)
        elif self.IS_STREAM and self.heard_ms <= self._sent_ms:
            # The line may be dead. The tries are kept for the unit's next connection.
            return
        if now < self._quiet_until_ms and not durable:
            return
        for waiting in list(mailbox.due(tracker.unit, durable)):
            # A packet on its way may show the vehicle moving off; and a unit that waits for an ack takes no command.
            if self.in_flight and (waiting.order.needs_standstill() or self.codec.RESENDS):
                continue
            if reason := why_not(waiting.order, device.protocol, device.options.io_map):
                station.decline(waiting, reason)
            elif now >= self._quiet_until_ms:
                self.codec.options = device.options
                for frame in self.codec.command(waiting.id, waiting.order):
                    self.send(frame)
                mailbox.note_sent([waiting])
                self._awaited, self._sent_ms = waiting.id, now
                self._quiet_until_ms = now + (
                    ANSWER_OVER_TCP_MS if self.IS_STREAM else max(station.repeat_ms, RETRY_AFTER_MS + 100)
                )
