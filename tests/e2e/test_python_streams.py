"""The Python package's streams and convolve_many, with threads and with asyncio."""

import asyncio
import concurrent.futures
import inspect
import itertools
import signal

import faltung
import numpy as np
import pytest

from harness import TIMEOUT, Server, fails, noise, until
from python_model import check


def await_no_streams(server):
    until(lambda: server.held()[0] == 0)


def test_a_stream_answers_each_chunk_and_fades_between_filters(client):
    for name, gain in dict(one=1, five=5, nine=9).items():
        client.register(name, [gain, 0])
    with client.stream("one", channels=2) as stream:
        assert stream.process([[1, 2]]).tolist() == [[1, 2]]
        stream.switch("five", fade=4)
        stream.switch("one")  # The next one replaces it.
        stream.switch("nine", fade=2)
        assert stream.process(np.ones((7, 2)))[:, 0].tolist() == [2, 3, 4, 5, 7, 9, 9]
        assert stream.finish().tolist() == [[0, 0]]
        with fails("FAILED_PRECONDITION", "finished"):
            stream.process([[1, 2]])


def test_the_first_chunk_sets_the_type_and_keeps_an_earlier_switch(client):
    client.register("two", [2])
    with client.stream([1]) as stream:
        stream.switch("two", fade=0)
        assert stream.process(np.array([1 + 2.0**-40])).tolist() == [2 + 2.0**-39]
        y = stream.process(np.array([16384], np.int16))
        assert (y.tolist(), y.dtype) == ([1], np.float64)


def test_a_bad_chunk_leaves_the_stream_open_and_an_error_of_the_server_does_not(server, client):
    with client.stream([1, 1], channels=2) as stream:
        stream.process([[1, 2]])
        for chunk, words in [
            (np.ones((2, 30)), "looks like (channels, frames)"),
            ([1, 2], "channels=2"),
            ([[1j, 1j]], "complex"),
        ]:
            with fails("INVALID_ARGUMENT", words):
                stream.process(chunk)
        assert stream.process([[10, 10]]).tolist() == [[11, 12]]
        with fails("NOT_FOUND", "absent"):
            stream.switch("absent")
        with fails("NOT_FOUND", "an earlier call", "absent"):
            stream.finish()
    with fails("NOT_FOUND", "absent"):
        client.stream("absent")
    await_no_streams(server)


def test_a_waiting_switch_that_fails_is_reported_by_the_next_call(client):
    client.register("h", [1])
    with client.stream("h") as stream:
        stream.switch("h", fade=2)
        stream.switch("absent")
        with fails("NOT_FOUND", "absent"):
            stream.process(np.ones(2, "f4"))


def test_many_clips_come_in_order_from_an_endless_source_that_reuses_its_array(client):
    buffer, taken = np.zeros(3000), []

    def pairs():
        for i in itertools.count():
            taken.append(i)
            buffer[:] = i
            yield np.ones(5000 if i % 7 == 0 else 1), buffer

    for i, y in zip(range(300), client.convolve_many(pairs(), mode="causal")):
        assert y[0] == pytest.approx(i, abs=1e-6) and len(taken) <= i + 33


def test_the_results_before_a_failure_are_not_lost(client):
    def breaks():
        yield from good
        raise OSError("no such file")

    good = [([2], [i]) for i in range(10)]
    for pairs, expectation in [
        (good + [("absent", [1])] + good, fails("NOT_FOUND", "pair 10: ", "absent")),
        (good + [([1], np.ones((2, 99)))], fails("INVALID_ARGUMENT", "pair 10: ", "channels")),
        (good + [np.ones(2)], fails("INVALID_ARGUMENT", "pair 10: ", "pairs")),
        (breaks(), pytest.raises(OSError, match="no such file")),
    ]:
        results = []
        with expectation:
            results.extend(y.item() for y in client.convolve_many(pairs))
        assert results == [2 * i for i in range(10)]


def test_what_is_dropped_or_closed_frees_its_streams(server, client):
    stream = client.stream([1])
    assert server.held()[0] == 1
    del stream
    await_no_streams(server)

    client.register("h", [1])
    results = client.convolve_many(itertools.repeat(("h", np.ones(300_000, "f4"))))
    next(results)
    del results
    await_no_streams(server)
    until(lambda: not faltung._at_exit._running)

    stream, results = client.stream("h"), client.convolve_many(itertools.repeat(("h", [1])))
    next(results)
    client.close()
    await_no_streams(server)
    for call in (lambda: stream.process([1])), results.__next__, client.filters:
        with fails("CANCELLED", "closed"):
            call()


def test_threads_share_a_client(client):
    def work(seed):
        x, h = noise(seed, 20_000), noise(seed + 100, 500)
        client.register(f"h{seed}", h)
        check(client.convolve(f"h{seed}", x), h, x)
        for y in client.convolve_many([(h, x)] * 3):
            check(y, h, x)
        with client.stream(h) as stream:
            check(np.concatenate([*map(stream.process, np.split(x, 10)), stream.finish()]), h, x)

    with concurrent.futures.ThreadPoolExecutor(8) as threads:
        list(threads.map(work, range(32), timeout=TIMEOUT))


@pytest.mark.parametrize("name", ["Client", "Stream"])
def test_the_classes_for_asyncio_have_the_same_methods_and_parameters(name):
    def methods(kind):
        return {
            name: [(x.name, x.kind, x.default) for x in inspect.signature(item).parameters.values()]
            for name, item in inspect.getmembers(kind, inspect.isfunction)
            if not name.startswith("_")
        }

    assert methods(getattr(faltung.aio, name)) == methods(getattr(faltung, name)) != {}


def test_asyncio(server):
    x, h = noise(1, 20_000, 2), noise(2, 500, 2)

    async def pairs():
        for _ in range(50):
            yield "h", x

    async def main():
        async with faltung.aio.Client(server.address) as client:
            assert [await client.register("h", h)] == await client.filters()
            assert (await client.get("h")).tap_count == 500
            assert np.array_equal(await client.download("h"), h)
            calls = [client.convolve("h", x, mode="same") for _ in range(9)]
            for y in await asyncio.gather(*calls):
                check(y, h, x, mode="same")
            for source in pairs(), [(h, x)] * 50:
                results = [y async for y in client.convolve_many(source)]
                assert len(results) == 50
                check(results[-1], h, x)
            async with client.stream("h", channels=2) as stream:
                first = await stream.process(x[:999])
                await stream.switch("h")
                rest = await stream.process(x[999:]), await stream.finish()
                check(np.concatenate([first, *rest]), h, x)
            await client.delete("h")
            with fails("NOT_FOUND"):
                await client.convolve("h", x)
            with fails("NOT_FOUND", "pair 0"):
                await anext(client.convolve_many(pairs()))
            with fails("NOT_FOUND"):
                await client.stream("h").process([1])

    asyncio.run(main())


def test_cancelling_a_task_ends_its_call_while_the_server_hangs(server):
    async def main():
        async with faltung.aio.Client(server.address) as client, client.stream([1]) as stream:
            server.process.send_signal(signal.SIGSTOP)
            try:
                for call in [
                    client.convolve([1], [1]),
                    anext(client.convolve_many([([1], [1])])),
                    stream.process(np.ones(1, "f4")),
                    client.filters(),
                ]:
                    with pytest.raises(asyncio.TimeoutError):
                        await asyncio.wait_for(call, 0.01)
            finally:
                server.process.send_signal(signal.SIGCONT)
            await asyncio.to_thread(await_no_streams, server)
            assert await client.convolve([2], [3]) == 6

    asyncio.run(main())


def test_asyncio_gives_a_result_while_its_source_waits_for_it(server):
    async def main():
        answers = asyncio.Queue()

        async def pairs():
            yield [2], [1]
            while len(y := await answers.get()) < 5:
                yield [1, 1], y

        async with faltung.aio.Client(server.address) as client:
            async for y in client.convolve_many(pairs()):
                answers.put_nowait(y)
        return y.tolist()

    assert asyncio.run(asyncio.wait_for(main(), TIMEOUT)) == [2, 8, 12, 8, 2]


def test_many_tasks_take_turns_at_a_few_calls(tmp_path):
    async def main():
        async with faltung.aio.Client(server.address, resume_seconds=0) as client:
            return await asyncio.gather(*(client.convolve([2], [i]) for i in range(300)))

    with Server(tmp_path, "--max-streams", "32") as server:
        assert asyncio.run(main()) == [2 * i for i in range(300)]


def test_a_stream_needs_room_for_one_whatever_its_type(tmp_path):
    with Server(tmp_path, "--max-streams", "1") as server:
        with faltung.Client(server.address, resume_seconds=0) as client:
            for _ in range(50):
                stream = client.stream([2])
                assert stream.process([3.0]) == 6 and len(stream.finish()) == 0


def test_a_stream_of_a_stated_type_keeps_the_filter_that_it_opened_with(client):
    client.register("h", [2])
    with client.stream("h", dtype=float) as stream:
        client.delete("h")
        assert stream.process([3.0]) == 6
    with fails("INVALID_ARGUMENT", "dtype is 'text'"):
        client.stream("h", dtype="text")
