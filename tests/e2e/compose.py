"""The trial of scripts/test-compose. Its arguments are the engine, and the command of Compose."""

import contextlib
import os
import pathlib
import secrets
import shutil
import subprocess
import sys
import tempfile
import threading

import numpy as np
from cluster import Listener, free_port
from harness import ENVIRONMENT, ROOT, TIMEOUT, Client, convolve, error_db, noise, until
from one_file import filter_a_file
from web_harness import Visitor, wav

REPLICAS = 3
GET_METRICS = r"exec <>/dev/tcp/127.0.0.1/9464; printf 'GET /metrics HTTP/1.0\r\n\r\n' >&0; cat"


class Deployment:
    """compose.yaml as it is, with the secrets that docs/deployment.md describes."""

    def __init__(self, stack, engine, compose_command):
        self.stack, self.engine = stack, engine
        self.folder = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.client = Client(f"127.0.0.1:{free_port()}")
        self.token = {"FALTUNG_TOKEN": secrets.token_hex()}
        self.web = Visitor(f"http://127.0.0.1:{free_port()}")
        self.variables = ENVIRONMENT | {"FALTUNG_PUBLISH": self.client.address}
        self.variables["FALTUNG_WEB_PUBLISH"] = f"127.0.0.1:{self.web.port}"
        self.compose_command = *compose_command, "--project-name", f"faltung-test-{os.getpid()}"

        for name in "compose.yaml", "haproxy.cfg", "prometheus.yaml":
            shutil.copy(ROOT / "docker" / name, self.folder)
        (self.folder / "tokens").write_text(f"admin {self.token['FALTUNG_TOKEN']}\n")
        (self.folder / "tokens").chmod(0o644)
        (self.folder / ".env").write_text(f"POSTGRES_PASSWORD={secrets.token_hex()}\n")
        if engine == "podman":
            self.serve_dockers_api()
        stack.callback(self.compose, "down", "--volumes")
        stack.push(self.show_logs_on_failure)
        self.compose("up", "--detach", "--no-build", "--scale", f"faltung={REPLICAS}")

    def serve_dockers_api(self):
        socket = self.folder / "podman.sock"
        self.variables["DOCKER_HOST"] = f"unix://{socket}"
        service = "system", "service", "--time", "0", self.variables["DOCKER_HOST"]
        self.spawn(["podman", "--log-level", "fatal", *service])
        until(socket.exists)

        # Podman leaves the health checks to systemd, which need not be there.
        def check_health():
            while not stopping.wait(1):
                for name in self.run("ps", "--quiet", "--filter", "health=starting").split():
                    subprocess.run(["podman", "healthcheck", "run", name], capture_output=True)

        stopping = threading.Event()
        checker = threading.Thread(target=check_health)
        checker.start()
        self.stack.callback(checker.join)
        self.stack.callback(stopping.set)

    def show_logs_on_failure(self, kind, error, trace):
        if error is not None:
            print(self.compose("logs", "--no-color", "--tail", "30"), file=sys.stderr)

    def spawn(self, command, **options):
        process = subprocess.Popen(command, env=ENVIRONMENT | self.token, **options)
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    def run(self, *arguments):
        return subprocess.check_output([self.engine, *arguments], text=True, timeout=TIMEOUT)

    def compose(self, *arguments):
        command = *self.compose_command, *arguments
        return subprocess.check_output(
            command, cwd=self.folder, env=self.variables, text=True, timeout=TIMEOUT
        )

    def is_serving(self):
        return subprocess.run(self.client.command("health"), capture_output=True).returncode == 0

    def metric(self, replica, name):
        lines = self.run("exec", replica, "bash", "-c", GET_METRICS).splitlines()
        return next(float(x.split()[1]) for x in lines if x.startswith(f"faltung_{name} "))

    def await_stream(self, replicas):
        """Gives the replica that runs the one stream, once that has filtered two more seconds."""
        until(lambda: sum(self.metric(x, "open_streams") for x in replicas) == 1)
        (replica,) = (x for x in replicas if self.metric(x, "open_streams") == 1)
        frames = 'frames_total{direction="out"}'
        goal = self.metric(replica, frames) + 2 * 48000
        until(lambda: self.metric(replica, frames) > goal)
        return replica


def use_gateway(deployment, replicas, taps):
    """Posts a file, and kills the replica under a WebSocket. The other replicas must be idle."""
    web, token, x = deployment.web, deployment.token["FALTUNG_TOKEN"], noise(3, 96000, 2)
    (container,) = deployment.compose("ps", "-q", "web").split()
    check = [deployment.engine, "exec", container, "faltung-healthcheck"]
    until(lambda: subprocess.run(check).returncode == 0)
    assert b"<title>Faltung" in web("GET", "/").ok().body
    assert web("GET", "/v1/filters").status == 401
    posted = web("POST", "/v1/convolve?filter=room", wav(x), token).audio()
    stream = web.stream(web.ticket(token)).open("room", channel_count=2)
    start = stream.exchange(x[:48000])
    (replica,) = (name for name in replicas if deployment.metric(name, "open_streams") == 1)
    deployment.run("kill", replica)
    streamed = np.concatenate([start, stream.send(x[48000:]).send(end={}).rest()[0]])
    assert all(error_db(y, convolve(x, taps)) < -120 for y in (posted, streamed))


def main(stack, engine, *compose_command):
    deployment = Deployment(stack, engine, compose_command)
    client, token = deployment.client, deployment.token
    replicas = deployment.compose("ps", "-q", "faltung").split()
    assert len(replicas) == REPLICAS
    until(deployment.is_serving)
    assert "needs a token" in client.cli("filter", "list", status=1).stderr
    filter_a_file(client, deployment.folder, environment=token)

    taps = {"room": noise(1, 48000, 2) / 128, "short": noise(2, 20000, 2) / 128}
    for name, values in taps.items():
        flags = "--format", "f64", "--channels", 2
        client.cli("filter", "add", name, "-", *flags, input=values.tobytes(), environment=token)
    listener = Listener(deployment, taps)
    first = deployment.await_stream(replicas)
    deployment.run("kill", first)
    second = deployment.await_stream([x for x in replicas if x != first])
    frames = listener.finish()
    use_gateway(deployment, [x for x in replicas if x != first], taps["room"])
    stack.close()
    print(f"Under {engine}, a stream moved from the killed replica {first[:12]} to {second[:12]}.")
    print(f"All its {frames} frames are right, and so are a posted file and a WebSocket's.")


if __name__ == "__main__":
    with contextlib.ExitStack() as resources:
        main(resources, *sys.argv[1:])
