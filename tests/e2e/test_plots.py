"""faltung filter show --plot."""

import pathlib
import xml.etree.ElementTree

import pytest

from harness import noise


@pytest.mark.parametrize("taps", [noise(1, 31, 2), noise(1, 400_000), [0], [1e308, -1e308]])
def test_a_plot_is_small_well_formed_and_keeps_text_as_text(server, taps):
    filter = server.add("h", taps, description="<script>&\x01")
    server.cli("filter", "show", "h", "--plot", "h.svg")
    svg = pathlib.Path("h.svg").read_text()
    texts = [element.text or "" for element in xml.etree.ElementTree.fromstring(svg).iter()]
    assert (
        sum("Impulse" in text or "Magnitude" in text for text in texts) == 2 * filter.channel_count
    )
    assert any("<script>&" in text for text in texts)
    assert len(svg) < 100_000 and "nan" not in svg and "inf" not in svg
