"""The engine in process: against zita-convolver, and against itself."""

import pathlib
import statistics

from measure import BUILD, Word, print_table, probe, require_agreement

CELLS = [
    (64, 256),
    (512, 128),
    (512, 4096),
    (4096, 256),
    (65536, 128),
    (65536, 1024),
    (144000, 256),
    (480000, 64),
    (480000, 1024),
    (144000, 65536),
]


def draw(costs: list[tuple[float, float]], path: pathlib.Path) -> None:
    """A pair of bars for each cell, as shares of zita-convolver's time."""
    height = 62 + 30 * len(costs)
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="760" height="{height}" '
        'font-family="sans-serif" font-size="12" fill="#222">',
        f'<rect width="760" height="{height}" fill="white"/>',
        '<text x="12" y="24" font-size="15" font-weight="600">CPU time per sample: '
        '<tspan fill="#0072b2">Faltung</tspan> as a share of '
        '<tspan fill="#777">zita-convolver</tspan></text>',
    ]
    for row, ((taps, chunk), (ours, theirs)) in enumerate(zip(CELLS, costs)):
        y, width = 46 + 30 * row, 480 * ours / theirs
        lines += [
            f'<text x="200" y="{y + 15}" text-anchor="end">{taps:,} taps, chunks of {chunk}</text>',
            f'<rect x="210" y="{y}" width="480" height="22" fill="#dcdcdc"/>',
            f'<rect x="210" y="{y}" width="{width:.0f}" height="22" fill="#0072b2"/>',
            f'<text x="{216 + width:.0f}" y="{y + 15}">{ours:.1f} ns</text>',
            f'<text x="696" y="{y + 15}">{theirs:.1f} ns</text>',
        ]
    path.write_text("\n".join([*lines, "</svg>\n"]))


def cells() -> None:
    rows: list[list[Word]] = []
    costs = []
    for taps, chunk in CELLS:
        result = probe("zita", taps, chunk, 1)
        require_agreement(result["difference_db"], -110, "Faltung and zita-convolver")
        ours, theirs = result["engine_ns"], result["zita_ns"]
        costs.append((ours, theirs))
        partitions = "{} to {}".format(*result["zita_partitions"])
        figures = [f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.1f}"]
        stream = f"{result['stream_ns']:.1f} ({theirs / result['stream_ns']:.1f})"
        rows.append([taps, chunk, *figures, stream, result["plan"], partitions])
    mean = statistics.geometric_mean(theirs / ours for ours, theirs in costs)
    rows.append(["Geometric mean", "", "", "", f"{mean:.1f}", "", "", ""])
    header = (
        "Taps",
        "Chunk frames",
        "Faltung ns",
        "zita ns",
        "Speedup",
        "Full stream ns (speedup)",
        "Faltung's plan",
        "zita's partition sizes",
    )
    print_table("Compared with zita-convolver", header, rows)
    draw(costs, BUILD / "engine.svg")


def turns() -> None:
    rows: list[list[Word]] = []
    for taps in 4096, 48000, 144000, 480000:
        result = probe("turns", taps, 480, 200)
        one, many = result["ns"]
        rows.append([taps, f"{one:.1f}", f"{many:.1f} ({many / one:.1f}x)", result["plan"]])
    print_table("Streams that take turns", ["Taps", "One, ns", "200, ns", "Plan"], rows)


def odd_chunks() -> None:
    rows: list[list[Word]] = []
    for taps in 4096, 144000:
        even, *odd = probe("cost", taps, 512, taps, 480, taps, 441)["ns"]
        rows.append([taps, f"{even:.1f}", *(f"{ns:.1f} ({ns / even:.2f}x)" for ns in odd)])
    header = "Taps", "512 frames, ns", "480 frames, ns", "441 frames, ns"
    print_table("Chunk sizes that are not a power of two", header, rows)


def peaks() -> None:
    rows: list[list[Word]] = []
    for name, streams, step in ("1", 1, 1), ("50", 50, 1), ("50, without staggering", 50, 0):
        result = probe("peaks", 480000, 256, streams, step)
        rows.append([name, *(f"{result[key]:.0f}" for key in ("mean_us", "p99_us", "p999_us"))])
    print_table("Worst-case CPU per chunk", ["Streams", "Mean µs", "p99 µs", "p99.9 µs"], rows)


def growth() -> None:
    lengths = [480, 4800, 48000, 480000, 4800000]
    costs = probe("cost", *(number for taps in lengths for number in (taps, 480)))["ns"]
    factors = ["", *(f"{more / less:.2f}x" for less, more in zip(costs, costs[1:]))]
    rows: list[list[Word]] = [[n, f"{ns:.1f}", x] for n, ns, x in zip(lengths, costs, factors)]
    print_table("Cost by filter length", ["Taps", "ns per sample", "Growth per tenfold taps"], rows)
