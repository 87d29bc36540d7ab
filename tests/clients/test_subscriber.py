import asyncio
import itertools

import pytest

from chirptrack_clients import AsyncSubscriber, Loss, Restart, Subscriber, Tracks, Unreadable
from tests.support.output import Output, tracks_message
from tests.support.service import TIMEOUT_S, free_endpoint, wait_until


def test_loss_is_counted_from_the_first_message_received():
    notices = []
    with Output() as output, Subscriber(output.endpoint, on_notice=notices.append) as subscriber:
        output.wait_for_subscription()
        output.send(*(tracks_message(sequence=sequence) for sequence in (40, 41, 45)))
        messages = list(itertools.islice(subscriber, 3))
        assert all(isinstance(message, Tracks) for message in messages)
        assert (notices, subscriber.lost, subscriber.restarts) == ([Loss("tracks", 3)], 3, 0)
        assert subscriber.receive(0.01) is None


def test_a_slow_reader_learns_exactly_what_it_missed():
    with Output() as output, Subscriber(output.endpoint, "tracks", queue_messages=1, on_notice=id) as subscriber:
        output.wait_for_subscription()
        output.send(*(tracks_message(sequence=sequence, padding=" " * 10_000) for sequence in range(5000)))
        received, sent, message = 0, 5000, None
        while message is None or message.sequence < 5000:
            message = subscriber.receive(0.05)
            received += message is not None
            if message is None:
                output.send(tracks_message(sequence=sent))
                sent += 1
        assert subscriber.lost > 0
        assert received + subscriber.lost == message.sequence + 1


def test_it_may_start_first_and_outlives_a_restart():
    endpoint, notices = free_endpoint(), []

    def run(run_id, sequence):
        # ZeroMQ renews a subscription only while its owner is receiving, so the two must take turns.
        def is_heard():
            output.send(tracks_message(run_id, sequence))
            return (message := subscriber.receive(0.05)) and message.run_id == run_id

        with Output(endpoint) as output:
            wait_until(is_heard)

    with Subscriber(endpoint, on_notice=notices.append) as subscriber:
        run("one", 7)
        run("two", 2)
    assert (notices, subscriber.restarts) == ([Restart("one", "two"), Loss("tracks", 2)], 1)


def test_unreadable_messages_cost_only_themselves(caplog):
    junk = [[b"tracks"], [b"tracks\xff", b"{}"], [b"tracks", b"{"], [b"tracks", b"[" * 9999], tracks_message(version=2)]
    with Output() as output, Subscriber(output.endpoint) as subscriber:
        output.wait_for_subscription()
        output.send(*junk, tracks_message(added_later=1))
        assert subscriber.receive(TIMEOUT_S).sequence == 0
        assert b"added_later" in subscriber.latest_json
    assert subscriber.unreadable == len(caplog.records) == len(junk)


def test_asyncio():
    async def listen(output, notices):
        async with AsyncSubscriber(output.endpoint, on_notice=notices.append) as subscriber:
            output.wait_for_subscription()
            assert await subscriber.receive(0.01) is None
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(subscriber.receive(), 0.01)
            output.send(tracks_message(), [b"tracks", b""], tracks_message(sequence=3), tracks_message("two"))
            sequences = []
            async for message in subscriber:
                sequences.append(message.sequence)
                if subscriber.restarts:
                    return sequences

    notices = []
    with Output() as output:
        assert asyncio.run(asyncio.wait_for(listen(output, notices), TIMEOUT_S)) == [0, 3, 0]
    assert [type(notice) for notice in notices] == [Unreadable, Loss, Restart]


@pytest.mark.parametrize(("arguments", "cause"), [(("localhost:5556",), "tcp://"), (("ipc://x", "track"), "choose")])
def test_bad_arguments(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Subscriber(*arguments)
