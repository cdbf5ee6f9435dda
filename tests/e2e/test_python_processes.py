"""The Python package and processes: local_server, pools of workers, Ctrl-C, and settings."""

import contextlib
import os
import pathlib
import pickle
import signal
import subprocess
import sys
import textwrap
import threading

import faltung
import pytest

from checkout import PACKAGE
from harness import BIN, ENVIRONMENT, TIMEOUT, Server, fails, until


@pytest.fixture(autouse=True)
def environment(monkeypatch):
    for name in set(os.environ) - set(ENVIRONMENT):
        monkeypatch.delenv(name)
    monkeypatch.setenv("PATH", f"{BIN}:{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(PACKAGE))


@pytest.fixture
def program(tmp_path):
    """Starts a script in an empty folder, which is its folder for temporary files too."""

    @contextlib.contextmanager
    def start(code, *arguments):
        (tmp_path / "script.py").write_text(textwrap.dedent(code))
        (folder := tmp_path / "folder").mkdir()
        with subprocess.Popen(
            [sys.executable, "-B", tmp_path / "script.py", *arguments],
            cwd=folder,
            env=os.environ | {"TMPDIR": str(folder), "HOME": str(folder)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        ) as process:
            watchdog = threading.Timer(TIMEOUT, os.killpg, (process.pid, signal.SIGKILL))
            watchdog.start()
            try:
                yield process
            finally:
                watchdog.cancel()
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
        assert list(folder.iterdir()) == []

    return start


def children(pid):
    found = subprocess.run(["pgrep", "--parent", str(pid)], capture_output=True, text=True)
    return [int(word) for word in found.stdout.split()]


def is_running(pid):
    try:
        return pathlib.Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] not in "ZX"
    except OSError:
        return False


def test_a_local_server_is_private_and_outlives_the_thread_that_started_it(monkeypatch):
    monkeypatch.setenv("FALTUNG_STORE", "/absent/filters.db")
    monkeypatch.setenv("FALTUNG_TLS", "1")
    monkeypatch.setenv("FALTUNG_MAX_TAPS", "2")
    before, started = children(os.getpid()), []
    thread = threading.Thread(target=lambda: started.append(faltung.local_server()))
    thread.start()
    thread.join()
    with started[0] as client:
        with pickle.loads(pickle.dumps(client)) as copy:
            copy.register("h", [1, 2])
        assert client.convolve("h", [1]).tolist() == [1, 2]
        with fails("INVALID_ARGUMENT", "--max-taps"):
            client.register("g", [1, 2, 3])
        with fails("UNAUTHENTICATED"):
            faltung.Client(client.address, tls=False).filters()
    assert children(os.getpid()) == before

    stream = faltung.local_server().stream([2])
    assert stream.process([1]) == 2
    del stream
    assert children(os.getpid()) == before


def test_local_server_says_how_to_get_the_program(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with fails("NOT_FOUND", "faltung-server is not on the PATH", "Debian package", "scripts/demo"):
        faltung.local_server()
    (tmp_path / "faltung-server").symlink_to("/bin/false")
    with fails("UNAVAILABLE", "did not start"):
        faltung.local_server()


@pytest.mark.parametrize("ending", ["exit", "kill"])
def test_nothing_is_left_behind(program, ending):
    code = """
        import os, sys, faltung
        client = faltung.local_server()
        stream = client.stream([1])
        if os.fork() == 0:
            print(os.getpid(), client.convolve([2], [3])[0], flush=True)
            os.close(1)
        sys.stdin.read()
    """
    with program(code) as python:
        child, result = python.stdout.readline().split()
        (server,) = set(children(python.pid)) - {int(child)}
        (helper,) = children(child)
        assert result == "6.0"
        if ending == "kill":
            python.kill()
            until(lambda: not is_running(server))
            os.kill(int(child), signal.SIGKILL)
        python.stdin.close()
        assert python.wait() == (0 if ending == "exit" else -signal.SIGKILL)
        until(lambda: not any(map(is_running, (server, child, helper))))


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_workers_use_a_client_while_their_parent_does(program, method):
    code = """
        import multiprocessing, sys, faltung, numpy as np

        def work(client, i):
            x = np.full(300_000, i, "f4")
            assert client.download("h").tolist() == [2]
            assert np.array_equal(client.convolve("h", x), 2 * x)
            with client.stream([3]) as stream:
                assert stream.process([i]) == 3 * i
            return sum(y[0] for y in client.convolve_many([("h", [i])] * 50))

        def fail(client):
            client.convolve("absent", [1])

        if __name__ == "__main__":
            with faltung.local_server() as client:
                client.register("h", [2])
                stream, many = client.stream("h"), client.convolve_many([("h", [1])] * 1000)
                for epoch in range(2):
                    next(many)
                    with multiprocessing.get_context(sys.argv[1]).Pool(2) as pool:
                        results = pool.starmap_async(work, [(client, i) for i in range(6)])
                        while not results.ready():
                            assert stream.process([4]) == 8
                        assert results.get() == [100 * i for i in range(6)]
                        try:
                            pool.apply(fail, [client])
                        except faltung.Error as error:
                            print(error.code.name)
                print(len(list(many)))
    """
    with program(code, method) as python:
        assert python.communicate()[0] == "NOT_FOUND\nNOT_FOUND\n998\n"
        assert python.returncode == 0


def test_a_fork_may_follow_another_librarys_use_of_grpc_and_precede_the_import(program, server):
    code = """
        import os, sys, grpc
        os.environ["GRPC_ENABLE_FORK_SUPPORT"] = "0"  # Or gRPC itself may hang in the fork.
        channel = grpc.insecure_channel(sys.argv[1], [("grpc.enable_http_proxy", 0)])
        ask = channel.unary_unary("/faltung.v1.FilterService/ListFilters")
        ask(b"")
        if os.fork() == 0:
            import faltung
            print(faltung.Client(sys.argv[1]).convolve([2], [3])[0], flush=True)
            os._exit(0)
        os.wait()
        print(ask(b""))
    """
    with program(code, server.address) as python:
        assert python.communicate()[0] == "6.0\nb''\n"


def test_a_fork_does_not_wait_for_grpcs_executor_which_could_deadlock(program, server):
    code = """
        import os, pathlib, sys, faltung
        with faltung.Client(sys.argv[1]) as client:
            client.filters()
            threads = pathlib.Path("/proc/self/task").glob("*/comm")
            executors = [name for name in threads if b"execut" in name.read_bytes()]
            if os.fork() == 0:
                os._exit(0)
            print(os.wait()[1], {name.exists() for name in executors})
    """
    with program(code, server.address) as python:
        output = python.communicate()[0]
    if output == "0 set()\n":
        pytest.skip("this release of gRPC has no executor")
    assert output == "0 {True}\n"


def test_what_cannot_go_on_after_a_fork_says_so_and_stays_whole_in_the_parent(program):
    code = """
        import os, sys, faltung
        with faltung.local_server() as client, client.stream([2]) as stream:
            many = client.convolve_many([([1], [1])] * 100)
            next(many)
            if os.fork() == 0:
                sys.executable = "/bin/false"
                for call in (lambda: stream.process([1])), many.__next__, client.filters:
                    try:
                        call()
                    except faltung.Error as error:
                        print(error.code.name, "after a fork" in str(error))
                sys.exit()
            print(os.wait()[1], stream.process([3])[0], len(list(many)))
    """
    with program(code) as python:
        assert python.communicate()[0] == 3 * "FAILED_PRECONDITION True\n" + "0 6.0 99\n"


@pytest.mark.parametrize("forks", ["", "fork"])
def test_ctrl_c_ends_a_call_to_a_server_that_hangs(program, forks):
    code = """
        import os, signal, subprocess, sys, faltung, numpy as np
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGALRM, lambda *_: os.kill(os.getpid(), signal.SIGINT))
        client = faltung.local_server()
        server = int(subprocess.check_output(["pgrep", "--parent", str(os.getpid()), "faltung"]))
        client.filters()
        if sys.argv[1] and os.fork():
            sys.exit(os.wait()[1])
        stream, x = client.stream([1]), np.ones(9_000_000, "f4")
        os.kill(server, signal.SIGSTOP)
        for call in [
            lambda: client.convolve([1], x),
            lambda: list(client.convolve_many([([1], x)])),
            lambda: client.register("h", x[:2_000_000]),
            lambda: stream.process(x),
        ]:
            try:
                signal.setitimer(signal.ITIMER_REAL, 0.1)
                call()
            except KeyboardInterrupt:
                print("interrupted")
        os.kill(server, signal.SIGCONT)
        print(client.convolve([2], [3])[0])
    """
    with program(code, forks) as python:
        assert python.communicate()[0] == 4 * "interrupted\n" + "6.0\n"
        assert python.returncode == 0


def test_ctrl_c_at_any_moment_leaves_the_client_usable(program):
    code = """
        import random, signal, faltung, numpy as np

        def interrupt(*_):
            if is_armed:
                raise KeyboardInterrupt

        def use_stream():
            with client.stream("h") as stream:
                stream.process(x)

        signal.signal(signal.SIGALRM, interrupt)
        random.seed(0)
        x = np.ones(20_000, "f4")
        with faltung.local_server() as client:
            client.register("h", [2])
            calls = [
                lambda: client.register("g", x),
                lambda: client.get("h"),
                lambda: client.convolve("h", x),
                lambda: next(client.convolve_many([("h", x)] * 9)),
                use_stream,
            ]
            for call in 60 * calls:
                try:
                    is_armed = True
                    # It repeats, because Python drops an exception in a finalizer.
                    signal.setitimer(signal.ITIMER_REAL, random.uniform(1e-5, 0.005), 0.1)
                    while True:
                        call()
                except (KeyboardInterrupt, RuntimeError):  # Thread.start can turn it into that.
                    is_armed = False
                assert client.convolve("h", [3]) == 6 and client.get("h").tap_count == 1
            signal.setitimer(signal.ITIMER_REAL, 0)
    """
    with program(code) as python:
        assert python.wait() == 0


def test_python_exits_although_a_thread_holds_the_lock_of_a_call(program, server):
    code = """
        import sys, threading, faltung, faltung._connection

        kept = faltung._connection.kept = []
        faltung._connection._GrpcCall.close = lambda self: kept.append(self._call)
        faltung.Client(sys.argv[1]).filters()
        holder = threading.Thread(target=kept[0]._state.condition.acquire)
        holder.start()
        holder.join()
        print("exiting", flush=True)
    """
    with program(code, server.address) as process:
        assert process.stdout.readline() == "exiting\n" and process.wait(TIMEOUT) == 0


def test_it_says_when_the_local_server_has_died():
    before = children(os.getpid())
    with faltung.local_server() as client:
        (server,) = set(children(os.getpid())) - set(before)
        os.kill(server, signal.SIGKILL)
        with fails("UNAVAILABLE", "the server of local_server has ended"):
            client.filters()


def test_the_environment_names_the_server_the_token_and_tls(tmp_path, keys, monkeypatch):
    monkeypatch.chdir(keys)
    (tmp_path / "tokens").write_text("admin s3cret\nstream other")
    flags = "--tls-cert", "server.crt", "--tls-key", "server.key", "--tls-client-ca", "ca.crt"
    with Server(tmp_path, *flags, "--token-file", tmp_path / "tokens") as server:
        files = dict(ca_file="ca.crt", client_cert=keys / "client.crt", client_key="client.key")
        with faltung.Client(server.address, token="s3cret", **files) as client:
            client.register("h", [2])
            assert "s3cret" not in repr(client) + repr(vars(client))

        settings = dict(server=server.address, token="other\n", **files)
        for name, value in settings.items():
            monkeypatch.setenv(f"FALTUNG_{name.upper()}", str(value))
        monkeypatch.setenv("http_proxy", "http://127.0.0.1:1")
        pickled = pickle.dumps(faltung.Client())
        with fails("UNAUTHENTICATED"):
            faltung.Client(token="").convolve("h", [1])
        with fails("UNAVAILABLE"):
            faltung.Client(ca_file="stranger.crt").filters()
        for name in settings:
            monkeypatch.delenv(f"FALTUNG_{name.upper()}")
        with pickle.loads(pickled) as client:
            assert client.convolve("h", [3]) == 6
            with fails("PERMISSION_DENIED"):
                client.delete("h")


def test_faltung_tls_turns_tls_on_or_off(server, monkeypatch):
    monkeypatch.setenv("FALTUNG_TLS", "false")
    assert faltung.Client(server.address).filters() == []
    monkeypatch.setenv("FALTUNG_TLS", "1")
    with fails("UNAVAILABLE"):
        faltung.Client(server.address).filters()
    monkeypatch.setenv("FALTUNG_TLS", "maybe")
    with fails("INVALID_ARGUMENT", "FALTUNG_TLS is 'maybe'"):
        faltung.Client()


@pytest.mark.parametrize(
    "settings, words",
    [
        (dict(token="admin s3cret"), "without its role"),
        (dict(token=b"s3cret"), "give a string"),
        (dict(ca_file="absent"), "cannot read 'absent'"),
        (dict(ca_file="ca.key"), "no PEM certificate"),
        (dict(client_cert="client.crt"), "together"),
        (dict(tls=False, ca_file="ca.crt"), "tls is False"),
        (dict(resume_seconds=-1), "resume_seconds"),
    ],
)
def test_bad_settings(keys, monkeypatch, settings, words):
    monkeypatch.chdir(keys)
    with fails("INVALID_ARGUMENT", words):
        faltung.Client(**settings)


def test_a_token_in_the_clear_gets_a_warning():
    with pytest.warns(UserWarning, match="in the clear"):
        faltung.Client("faltung.invalid:50051", token="s3cret")  # It connects only for a call.
