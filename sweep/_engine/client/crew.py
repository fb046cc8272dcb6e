"""Knows which workers can take runs, and installs the job on each as it comes."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from distributed import Client

from sweep._common.errors import InputError
from sweep._engine.client.link import Pending, has_ended, soon, vanished
from sweep._engine.client.shipment import Shipment, remote
from sweep._engine.messages import ASKS_FOR_JOB, HOLDS_OUTCOMES, METRIC

SILENT_SECONDS = 10.0  # several heartbeats, on a cluster of any size
_SCHEDULER_SECONDS = 30.0
_LOOK_SECONDS = 0.5
_LONGEST_STEP = 2.0  # of a worker's silence at one look: it may be the scheduler that was frozen
_RETRY_SECONDS = 60.0
_GRACE_SECONDS = 3.0  # for a fit worker to turn up, or a slower one to be installed


@dataclass
class _Member:
    threads: int
    came: float
    last_seen: float = math.nan
    silence: float = 0.0
    is_installed: bool = False
    fault: str = ""
    installing: Pending | None = None
    tried: float = -math.inf
    fetching: Pending | None = None

    @property
    def is_silent(self) -> bool:
        return self.silence > SILENT_SECONDS

    @property
    def is_ready(self) -> bool:
        return self.is_installed and not self.is_silent


class Crew:
    """Attributes:
    stuck: The keys of the tasks on workers that are not ready, each with its worker's address.
    """

    def __init__(self, client: Client, shipment: Shipment, say: Callable[[str], None]) -> None:
        self._client, self._shipment, self._say = client, shipment, say
        self._members: dict[str, _Member] = {}
        self._looking: Pending | None = None
        self._asked = self._looked = -math.inf
        self._hopeful = time.monotonic()
        self._early: list[dict[str, Any]] = []
        self.stuck: dict[Any, str] = {}

    @property
    def present(self) -> set[str]:
        return set(self._members)

    @property
    def ready(self) -> list[str]:
        return [address for address, member in self._members.items() if member.is_ready]

    @property
    def threads(self) -> int:
        return sum(member.threads for member in self._members.values() if member.is_ready)

    @property
    def has_silent(self) -> bool:
        return any(member.is_silent for member in self._members.values())

    def may_be_working(self, address: str) -> bool:
        return address in self._members and self._members[address].is_installed

    @property
    def has_assembled(self) -> bool:
        """Whether the workers that were there at the start have been heard out."""
        if self._looked < 0 or len(self.ready) == len(self._members):
            return self._looked > 0
        first = min(member.came for member in self._members.values())
        return bool(self.ready) and time.monotonic() - first > _GRACE_SECONDS

    def early_replies(self) -> list[dict[str, Any]]:
        """With outcomes that were waiting behind a long run."""
        replies, self._early = self._early, []
        return replies

    def update(self) -> None:
        """Never waits. Raises if the scheduler has gone, or if no worker is fit."""
        now = time.monotonic()
        if self._client.status != "running":
            raise vanished()
        if self._looking is None:
            if now - self._asked > _LOOK_SECONDS:
                overdue = [a for a, member in self._members.items() if self._is_overdue(member)]
                self._asked, self._looking = now, soon(self._client, self._look, overdue)
        elif self._looking.done():
            looking, self._looking = self._looking, None
            if not looking.cancelled() and looking.exception() is None:
                self._take_in(*looking.result())
        # If it was this process that slept, the answer is about to come.
        elif now - self._asked > _SCHEDULER_SECONDS and not has_ended(self._looking, 3):
            raise vanished()
        for address, member in self._members.items():
            self._take_answers(address, member)
        faults = [member.fault for member in self._members.values()]
        if not faults or not all(faults):
            self._hopeful = now
        elif now - self._hopeful > _GRACE_SECONDS:
            raise InputError(faults[0])

    def release(self) -> None:
        """Workers also tidy up by themselves, so this does not insist."""
        heard = [address for address, member in self._members.items() if not member.is_silent]
        for member in self._members.values():
            if member.installing:
                member.installing.cancel()
        with contextlib.suppress(Exception):
            has_ended(soon(self._client, self._ask, "release", heard), 2)

    def _is_overdue(self, member: _Member) -> bool:
        is_slow = not member.is_installed and time.monotonic() - member.came > SILENT_SECONDS
        return member.is_silent or bool(member.fault) or is_slow

    async def _look(self, overdue: list[str]) -> tuple[dict[str, Any], dict[str, Any]]:
        scheduler = self._client.scheduler
        workers = (await scheduler.identity())["workers"]
        overdue = [address for address in overdue if address in workers]
        return workers, await scheduler.processing(workers=overdue) if overdue else {}

    async def _ask(self, function: str, workers: list[str]) -> dict[str, Any]:
        call, name = remote(function), self._shipment.name
        return dict(await self._client.run(call, name, workers=workers, on_error="ignore"))

    def _take_in(self, workers: dict[str, Any], processing: dict[str, Any]) -> None:
        now = time.monotonic()
        step, self._looked = min(now - self._looked, _LONGEST_STEP), now
        for address in self._members.keys() - workers.keys():
            if installing := self._members.pop(address).installing:
                installing.cancel()
        for address, seen in workers.items():
            member = self._members.setdefault(address, _Member(seen["nthreads"], now))
            self._listen(address, member, seen, step)
            if not member.silence:
                self._serve(address, member, seen["metrics"].get(METRIC, {}))
        self.stuck = {
            key: address
            for address, keys in processing.items()
            if not self._members[address].is_ready
            for key in keys
        }

    def _listen(self, address: str, member: _Member, seen: dict[str, Any], step: float) -> None:
        was_silent, is_paused = member.is_silent, seen.get("status") == "paused"
        is_heard = seen["last_seen"] != member.last_seen and not is_paused
        member.last_seen, member.silence = (
            seen["last_seen"],
            0 if is_heard else member.silence + step,
        )
        if member.is_silent and not was_silent:
            how = "paused for lack of memory" if is_paused else "silent"
            self._say(f"the worker {address} is {how}; its runs go to others")
            if member.installing:
                member.installing.cancel()
                member.installing, member.tried = None, -math.inf
        elif was_silent and is_heard:
            self._say(f"the worker {address} is back")

    def _serve(self, address: str, member: _Member, signs: dict[str, str]) -> None:
        sign, now = signs.get(self._shipment.name), time.monotonic()
        pause = _RETRY_SECONDS if member.fault else _GRACE_SECONDS
        lacks_job = sign == ASKS_FOR_JOB or not member.is_installed
        if lacks_job and not member.installing and now - member.tried > pause:
            member.installing = soon(self._client, self._shipment.install, self._client, address)
        if sign == HOLDS_OUTCOMES and not member.fetching:
            member.fetching = soon(self._client, self._ask, "hand_over", [address])

    def _take_answers(self, address: str, member: _Member) -> None:
        if member.installing and member.installing.done():
            installing, member.installing = member.installing, None
            fault, member.tried = installing.result(), time.monotonic()
            if fault and fault != member.fault:
                self._say(f"{fault}; it gets no runs")
            member.is_installed, member.fault = not fault, fault
        if member.fetching and member.fetching.done():
            fetching, member.fetching = member.fetching, None
            if not fetching.cancelled() and fetching.exception() is None:
                self._early += fetching.result().get(address, ())
