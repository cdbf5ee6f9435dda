"""Real-time streams through the filter "room", whose output faltung-load checks."""

import json
import subprocess

from harness import ENVIRONMENT, TIMEOUT


def start_load(server, streams, seconds):
    flags = "--filter", "room", "--streams", streams, "--duration", seconds, "--json"
    command = server.command(*flags, program="faltung-load")
    return subprocess.Popen(command, stdout=subprocess.PIPE, env=ENVIRONMENT)


def check_load(load):
    report = json.loads(load.communicate(timeout=TIMEOUT)[0])
    assert report["errors"] == report["mismatches"] == 0 < report["checked_samples"], report
    print(
        f"  {report['chunks']} steady chunks, none wrong; p99 {report['latency_ms']['p99']:.1f} ms"
    )
