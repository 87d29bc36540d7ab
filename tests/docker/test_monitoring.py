import json
import math
import re
import subprocess
import tomllib
import urllib.parse
import urllib.request
from datetime import UTC, datetime, timedelta

import pytest
import yaml

from chirptrack.simulation import Simulator, load_scene
from tests.support.outside import ROOT, program
from tests.support.service import COMMAND, Service, free_endpoint, free_port

PROMETHEUS = ROOT / "docker/prometheus"
DASHBOARD = json.loads((ROOT / "docker/grafana/dashboards/chirptrack.json").read_text())
QUERIES = {
    target["expr"]
    for outer in DASHBOARD["panels"]
    for panel in outer.get("panels", [outer])
    for target in panel.get("targets", ())
}
# These only balance the counts, or say what the panel of health does.
UNPLOTTED = {"input_received_snapshots_total", "input_buffered_snapshots", "blocks_pending", "input_silence_seconds"}
RULES = yaml.safe_load((PROMETHEUS / "alerts.yml").read_text())["groups"][0]["rules"]


def promtool(*arguments, text=None):
    done = subprocess.run([program("promtool"), *arguments], input=text, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr


def test_promtool_accepts_the_configuration_and_every_rule_passes_its_test():
    tests = ROOT / "tests/docker/alerts_test.yml"
    promtool("check", "config", PROMETHEUS / "prometheus.yml")
    promtool("test", "rules", tests)
    names = {rule["alert"] for rule in RULES}
    assert set(re.findall(r"alertname: (\w+)", tests.read_text())) == names
    assert set(re.findall(r"`(Chirptrack\w+)`", (ROOT / "docs/monitoring.md").read_text())) == names


def test_no_two_panels_overlap():
    places = [panel["gridPos"] for panel in DASHBOARD["panels"]]
    cells = [(at["x"] + x, at["y"] + y) for at in places for x in range(at["w"]) for y in range(at["h"])]
    assert len(set(cells)) == len(cells)
    assert max(x for x, _ in cells) == 23


def write_calibration(path):
    """One that corrects nothing, made two days ago."""
    made = {"version": 1, "time": (datetime.now(UTC) - timedelta(days=2)).isoformat(), "source": "reference"}
    tuning = {"sample_rate_hz": 240e3, "carrier_hz": 98e6, "frequency_hz": 98e6, "channels": [1, 2, 3, 4]}
    path.write_text(json.dumps(made | tuning | dict.fromkeys(("gain_db", "phase_deg", "delay_samples"), [0] * 4)))
    return path


@pytest.fixture
def watched(tmp_path):
    """The service, and a query of a real Prometheus that scrapes it with the shipped configuration, only faster.

    A passive radar with a zone has every metric of the service, and `fuse` listens to it for the rest.
    """
    binary, address = program("prometheus"), f"127.0.0.1:{free_port()}"
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def ask(route, **parameters):
        with opener.open(f"http://{address}/api/v1/{route}?{urllib.parse.urlencode(parameters)}", timeout=60) as reply:
            return json.load(reply)["data"]

    sections = {"conditioning": {"calibration_file": write_calibration(tmp_path / "calibration.json")}}
    radar, fuse_address = tomllib.loads((ROOT / "config/passive.toml").read_text()), f"127.0.0.1:{free_port()}"
    radar["workers"] = {"count": 1, "max_wait_s": 120, "timeout_s": 60}
    radar["tracking.zones_m"] = {"runway": [[0, 0], [9000, 0], [9000, 9000]]}
    with Service(tmp_path, sections, base=radar) as service, (tmp_path / "prometheus.log").open("wb") as log:
        config = yaml.safe_load((PROMETHEUS / "prometheus.yml").read_text())
        config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
        config["rule_files"] = [str(PROMETHEUS / name) for name in config["rule_files"]]
        config["scrape_configs"][0]["static_configs"][0]["targets"] = [service.url.removeprefix("http://")]
        config["scrape_configs"].append({"job_name": "fuse", "static_configs": [{"targets": [fuse_address]}]})
        (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
        server = subprocess.Popen(
            [binary, f"--web.listen-address={address}", "--config.file=prometheus.yml", "--storage.tsdb.path=data"],
            cwd=tmp_path,
            stdout=log,
            stderr=log,
        )
        fuse = subprocess.Popen(
            [*COMMAND, "fuse", service.output_endpoint, "-q", "--endpoint", free_endpoint(), "--http", fuse_address]
        )
        try:
            service.wait(lambda: "ready to receive" in (tmp_path / "prometheus.log").read_text(), "Prometheus")
            yield service, ask
        finally:
            for process in (server, fuse):
                process.kill()
                process.wait()


def test_every_dashboard_query_and_every_rules_metric_has_data(watched):
    service, ask = watched
    sender, simulator = service.sender(), Simulator(load_scene("passive"))
    instance = service.url.removeprefix("http://")
    queries = {query.replace("$instance", instance).replace("$__rate_interval", "1m") for query in QUERIES}
    assert len(queries) > 25
    queries |= {name for rule in RULES for name in re.findall(r"\b(?:chirptrack_\w+|up)(?:{.*?})?", rule["expr"])}

    def has_data(query):
        values = [float(series["value"][1]) for series in ask("query", query=query)["result"]]
        return values and all(map(math.isfinite, values))

    def all_have_data():
        sender.send(simulator.read(12_000))
        if has_data("rate(chirptrack_detections_total[1m]) > 0"):
            queries.difference_update([query for query in queries if has_data(query)])
        return not queries

    try:
        service.wait(all_have_data)
    except AssertionError as error:
        pytest.fail(f"no data for {queries}\n{error}")
    (variable,) = DASHBOARD["templating"]["list"]
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
    assert ask(f"label/{label}/values", **{"match[]": metric}) == [instance]
    service.wait(lambda: [rule["health"] for rule in ask("rules")["groups"][0]["rules"]] == ["ok"] * len(RULES))
    assert service.metric("chirptrack_calibration_age_seconds") == pytest.approx(2 * 86400, abs=3600)
    promtool("check", "metrics", text=service.get("/metrics")[1])
    names = ask("label/__name__/values")
    served = {re.sub("_(bucket|count|sum)$", "", name) for name in names if name.startswith("chirptrack_")}
    unplotted = {name for name in served if not re.search(rf"{name}(_bucket)?\b", " ".join([*QUERIES, metric]))}
    assert unplotted == {f"chirptrack_{name}" for name in UNPLOTTED}
