"""Keeping aiokafka in its group through what it would otherwise wait out for ever, or get wrong.

All of this runs on aiokafka's thread.
"""

import logging
from collections.abc import Collection
from typing import Any

from aiokafka import errors
from aiokafka.protocol.commit import OffsetFetchRequest

from streamer.errors import UserError

log = logging.getLogger(__name__)

_ACCESS = "docs/security.md lists the access that it needs"
_REMEDIES = {
    errors.TopicAuthorizationFailedError: _ACCESS,
    errors.GroupAuthorizationFailedError: _ACCESS,
    errors.InvalidSessionTimeoutError: "Keep --session-timeout between the broker's "
    "group.min.session.timeout.ms and group.max.session.timeout.ms",
    errors.InconsistentGroupProtocolError: "Another program uses its consumer group; choose another --app-id",
}


def refusal(error: Exception) -> UserError | None:
    """The message for an error that no retry mends and an operator can."""
    remedy = _REMEDIES.get(type(error))
    return UserError(f"Kafka refuses this worker: {error}. {remedy}") if remedy else None


def is_passing(error: Exception) -> bool:
    """aiokafka's own `retriable` leaves out timeouts, and several answers of a broker that is starting."""
    passing = (errors.BrokerResponseError, errors.CommitFailedError, errors.KafkaTimeoutError, TimeoutError)
    return (
        isinstance(error, passing) or type(error) is errors.KafkaError or getattr(error, "retriable", False)
    )


def tend(consumer: Any) -> None:
    """Raises if the consumer cannot go on.

    aiokafka stops coordinating after an error until a fetch has collected it, and does not rejoin once five
    minutes have passed without a fetch. The worker does not fetch while it is out of the group.
    """
    coordinator = consumer._coordinator
    for task in (coordinator._coordination_task, consumer._fetcher.error_future):
        if task.done():
            raise RuntimeError("a task of the Kafka consumer has ended") from task.exception()
    try:
        coordinator.check_errors()
    except errors.KafkaError as error:
        if refused := refusal(error):
            raise refused from None
        log.warning("joining the group again after %r", error)
        coordinator.request_rejoin()


def show_activity(consumer: Any) -> None:
    """Counts as a fetch, so that a worker that was stuck for long may rejoin."""
    with consumer._subscription.fetch_context():
        pass


async def committed_offsets(
    consumer: Any, places: Collection[tuple[str, int]]
) -> dict[tuple[str, int], tuple[int, str]]:
    """aiokafka overlooks an error for the whole group, so a coordinator that has moved seems to have no offsets."""
    coordinator = consumer._coordinator
    await coordinator.ensure_coordinator_known()
    topics = {topic for topic, _ in places}
    wanted = [(topic, [number for name, number in places if name == topic]) for topic in topics]
    response = await coordinator._send_req(OffsetFetchRequest(coordinator.group_id, wanted))
    answers = [(topic, *answer) for topic, partitions in response.topics for answer in partitions]
    for code in (getattr(response, "error_code", 0), *(answer[-1] for answer in answers)):
        if code:
            coordinator.coordinator_dead()
            raise errors.for_code(code)(coordinator.group_id)
    return {
        (topic, number): (offset, note or "") for topic, number, offset, note, _ in answers if offset >= 0
    }
