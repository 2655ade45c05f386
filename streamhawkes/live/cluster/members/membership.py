"""One instance's turns at the roster: its lease, and the duties that it starts and gives up."""

import asyncio
import logging
import math
import random
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from streamhawkes.errors import ParameterError, StreamHawkesError
from streamhawkes.live.cluster.members.agreement import Shared
from streamhawkes.live.cluster.members.roster import (
    BEAT,
    MOST_INSTANCES,
    TRUSTED,
    Member,
    Roster,
    Silences,
)
from streamhawkes.live.cluster.setup import Records
from streamhawkes.live.jetstream.connection import Connection, UnavailableError

log = logging.getLogger("streamhawkes")

_SERVER_PATIENCE = 3.0  # seconds without a turn, before another server is tried


class Duties(Protocol):
    """The work that the roster hands out."""

    def report(self, roster: Roster, own: Member) -> set[str]:
        """Note in the roster how it stands, and return the duties that are still running."""

    def follow(self, roster: Roster, owned: set[str], due: set[str]) -> None:
        """Start those that it owns and are `due`, and hand over the rest."""

    async def abandon(self) -> None:
        """Stop them all at once: they are others' now."""


class Membership:
    def __init__(
        self,
        connection: Connection,
        cluster: str,
        identity: str,
        name: str,
        shared: Shared,
        duties: list[str],
    ) -> None:
        self.roster, self.due = Roster(cluster), set[str]()
        self.problem: str | None = "joining the cluster"
        self.has_joined, self.is_leaving = asyncio.Event(), False
        self.hurry = asyncio.Event()  # set it to take the next turn now
        self.on_trust: Callable[[], None] = lambda: None
        self._connection, self._records, self._identity = connection, Records(connection), identity
        self._name, self._shared, self._digest, self._all = name, shared, shared.digest, duties
        self._trusted_until, self._silences = -math.inf, Silences()
        self._first_beats: dict[str, int] | None = None

    def is_trusted(self) -> bool:
        """Whether no other instance can have taken over its duties."""
        return time.monotonic() < self._trusted_until

    async def run(self, duties: Duties) -> None:
        """Until it has left."""
        answered = time.monotonic()
        while True:
            self.hurry.clear()
            try:
                is_done = await self._take_turn(duties)
                answered = time.monotonic()
            except UnavailableError as error:
                is_done = False
                self._note(str(error))
                if time.monotonic() - answered > _SERVER_PATIENCE:
                    answered = time.monotonic()
                    self._connection.try_another_server()
            if is_done and self._identity not in self.roster.members:
                return
            with suppress(TimeoutError):
                async with asyncio.timeout(BEAT if is_done else random.uniform(0, BEAT / 5)):
                    await self.hurry.wait()

    async def _take_turn(self, duties: Duties) -> bool:
        """False if it must be tried again."""
        began, me, cluster = time.monotonic(), self._identity, self.roster.cluster
        fields, revision = await self._records.get("roster")
        roster = Roster.from_dict(fields) if fields else Roster(cluster)
        if roster.cluster != cluster or (not fields and self.has_joined.is_set()):
            raise StreamHawkesError("the cluster's streams have been deleted or replaced")
        for other in set(self._silences.lapsed(roster, time.monotonic())) - {me}:
            log.warning("%s has not been heard of: taking over", roster.members[other].name)
            roster.strike_off(other)
        if me not in roster.members and not await self._join(roster, duties):
            await asyncio.sleep(BEAT / 5)
            return False
        own = roster.members[me]
        own.beat, own.is_leaving = own.beat + 1, self.is_leaving
        running = duties.report(roster, own)
        due = roster.claim(me, self._all)
        roster.release(me, set(roster.duties_of(me)) - due - running)
        if self.is_leaving and not running:
            roster.strike_off(me)
        if not await self._records.put("roster", roster.to_dict(), revision):
            return False
        was_trusted = self.is_trusted()
        self.roster, self.due, self._trusted_until = roster, due, began + TRUSTED
        if self.problem and self.has_joined.is_set() and not was_trusted:
            log.info("the cluster answers again")
        self.problem = None
        self.has_joined.set()
        duties.follow(roster, set(roster.duties_of(me)), due)
        if not was_trusted:
            self.on_trust()
        return True

    async def _join(self, roster: Roster, duties: Duties) -> bool:
        """False while members with other settings may yet turn out to be dead."""
        is_back = self.has_joined.is_set()
        if is_back and self._identity in self.roster.members:
            log.warning("this instance was silent for too long, and others have its partitions")
            self._trusted_until, self.roster = -math.inf, Roster(roster.cluster)
            await duties.abandon()
        if roster.settings != self._digest and (roster.members or is_back):
            beats = {key: member.beat for key, member in roster.members.items()}
            first = self._first_beats = self._first_beats or beats
            if not is_back and all(first.get(key) == beat for key, beat in beats.items()):
                return False
            difference = self._shared.describe_difference(await Shared.stored(self._records))
            raise ParameterError(
                f"the cluster runs with other settings: {difference or 'they are just changing'}. "
                "Start as the others did, or stop them all first"
            )
        if len(roster.members) >= MOST_INSTANCES:
            raise ParameterError(f"the cluster has its limit of {MOST_INSTANCES} instances")
        roster.settings, roster.members[self._identity] = self._digest, Member(self._name)
        return True

    def _note(self, problem: str) -> None:
        if not self.is_trusted() and problem != self.problem:
            log.warning("%s; no tick is acknowledged meanwhile", problem)
            self.problem = problem
