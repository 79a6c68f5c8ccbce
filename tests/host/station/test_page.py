"""The page in a real browser, and the metrics in Prometheus's own parser."""

import re
import shutil
import socket
from datetime import datetime, timedelta
from pathlib import Path
from urllib.error import HTTPError

import pytest
from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families

import bitrush as api
from bitrush.cli.dispatch import _parser
from bitrush.demo.site import simulated_site
from bitrush.inputs.pace import STALL_S
from bitrush.run.setup import recording_run
from bitrush.station.outputs import Outputs

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    names = "chromium", "chromium-browser", "google-chrome"
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("there is no Chromium or Chrome on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--no-proxy-server"])


@pytest.fixture
def page(browser):
    """The size of a phone's. It must load nothing from elsewhere, and raise no error."""
    page, odd = browser.new_page(viewport={"width": 360, "height": 740}), []
    page.on("pageerror", odd.append)
    page.on("request", lambda r: r.url.startswith(("http://127.0.0.1:", "data:")) or odd.append(r))
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.close()
    assert odd == []


def test_the_page_follows_the_air_goes_stale_and_comes_back(station, page, free_port):
    live, state = station("--serve", free_port), page.locator("#state")
    page.goto(live.url)
    live.feed_until("quiet", lambda: state.text_content() == "Clean")
    live.feed_until("jammed", lambda: state.text_content() == "Alarm")
    expect(page.locator("#sources")).to_contain_text(re.compile(r"tone at (99|100)\.\d kHz.*30°"))
    expect(page.locator("#sky .mark")).to_have_count(1)
    expect(page.locator("#timeline rect.alarm")).to_have_count(1)
    live.feed_until("stuck", lambda: "2 stuck" in page.locator("#antennas").text_content())
    expect(page.locator("#incidents tr")).to_have_count(2)
    expect(page.locator("#reason")).to_contain_text("No samples are coming")
    expect(state).to_have_text("Not watching")

    live.close()
    expect(page.locator("#reason")).to_contain_text("stale")
    expect(page.locator("body")).to_have_class("stale")
    again = station("--serve", free_port)
    again.feed_until("quiet", lambda: state.text_content() == "Clean")
    expect(page.locator("#incidents")).to_have_text("None so far.")


def test_a_finished_recording_stays_on_show_and_its_name_stays_text(designs, page, tmp_path):
    name, sources = "<img src=x onerror=oops()>&amp;", [api.Source(0, 20, start_s=0.01)]
    path = api.generate(designs / "scan", tmp_path / name, sources, duration_s=0.03)
    design = api.load_design(designs / "scan")
    run, _ = recording_run(api.open_recording(path), design, outputs=Outputs(serve=0))
    with run:
        list(run.events())
        page.goto(run.station.url)
        expect(page.locator("#name")).to_contain_text(name)
        expect(page.locator("#reason")).to_contain_text("The run has ended")
        expect(page.locator("#sources")).to_contain_text("noise")
        assert page.locator("img").count() == 0


def test_the_simulated_site_shows_two_jammers_among_satellites(page, monkeypatch, until):
    monkeypatch.setattr("bitrush.demo.site.time.sleep", lambda _: None)
    site = simulated_site("0", 0)
    with site:
        sources = (event for event in site.events() if event.name == "source")
        tone, sweep = next(sources), next(sources)
        page.goto(site.station.url)
        expect(page.locator("#sky .mark")).to_have_count(2)
        expect(page.locator("#sky .satellite").nth(4)).to_be_visible()
    assert (tone.kind, sweep.kind) == ("tone", "sweep")
    assert (tone.angle_deg, sweep.angle_deg) == pytest.approx((60, -115), abs=2)


def metrics(live):
    families = text_string_to_metric_families(live.get("metrics"))
    return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}


def test_the_metrics_follow_the_air_and_the_server_only_reads(station):
    live = station("--serve", 0)
    assert live.url.startswith("http://127.0.0.1:")
    # A client that never finishes its request holds nobody up.
    with socket.create_connection(("127.0.0.1", int(live.url.split(":")[2][:-1]))) as idle:
        idle.sendall(b"GET /metr")
        live.feed_until("quiet", lambda: metrics(live)["bitrush_watching",])
        assert metrics(live)["bitrush_alarm",] == 0
        live.feed_until("jammed", lambda: metrics(live)["bitrush_sources",])
    found = metrics(live)
    assert found["bitrush_alarm",] == found["bitrush_incidents_total",] == 1
    live.feed_until("stuck", lambda: not metrics(live)["bitrush_antenna_healthy", "2"])
    used = set(re.findall(r"bitrush_\w+", (EXAMPLES / "alerts.yml").read_text()))
    assert len(used) == 4 and used <= {key[0] for key in found}
    for path, data, status in ("state.json", b"{}", 405), ("../log.py", None, 404):
        with pytest.raises(HTTPError, match=str(status)):
            live.get(path, data)


def test_a_station_whose_pipe_has_closed_exits_so_that_it_can_be_restarted(station):
    live = station("--serve", 0, "--log=log")
    live.feed_until("jammed", lambda: metrics(live)["bitrush_alarm",])
    live.process.stdin.close()
    live.process.stdin = None
    assert live.process.wait(90) == 0 and "Ctrl-C" not in live.errors


def test_frozen_comparators_are_not_watched_by_a_test_either(station):
    live = station("--serve", 0, mode="test")
    live.feed_until("quiet", lambda: live.state["state"] == "clean")
    live.feed_until("frozen", lambda: "stuck" in live.state["faults"])
    assert live.state["state"] != "clean" and metrics(live)["bitrush_watching",] == 0
    live.feed_until("quiet", lambda: live.state["state"] == "clean")


def test_a_stall_stays_on_the_timeline_for_as_long_as_it_lasted(station):
    live = station("--serve", 0)
    live.feed_until("quiet", lambda: live.state["state"] == "clean")
    live.until(lambda: "stalled" in live.state["faults"])
    live.feed_until("quiet", lambda: live.state["state"] == "clean")
    lengths = [
        datetime.fromisoformat(span["end_utc"]) - datetime.fromisoformat(span["start_utc"])
        for span in live.state["spans"][1:]
        if span["lane"] == "not watching" and "end_utc" in span
    ]
    assert max(lengths) >= timedelta(seconds=STALL_S)


@pytest.mark.parametrize("address", ["http", "99999", "a:b", "127.0.0.1:{}"])
def test_an_address_that_cannot_be_served_is_refused(bitrush, designs, address):
    api.generate(designs / "scan", "air", duration_s=0.001)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        flags = "--design", designs / "scan", "--serve", address.format(taken.getsockname()[1])
        assert "serve" in bitrush("detect", "air", *flags).refusal


def test_the_systemd_units_command_parses():
    unit = (EXAMPLES / "bitrush.service").read_text().replace("\\\n", "")
    _, *words = re.search("ExecStart=(.*)", unit)[1].split()
    assert _parser().parse_args(words).serve == "8080"
