"""The files agree with one another. tests/qualification/container.py runs their steps."""

import json
import re
import tomllib
from itertools import product

import yaml
from packaging.requirements import Requirement

from tests.support.outside import ROOT

DOCKER = ROOT / "docker"
DOCKERFILE = (DOCKER / "Dockerfile").read_text()
SERVICES = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]


def on_host(service, path):
    """The file that a container sees at this path."""
    mounts = (volume.split(":") for volume in SERVICES[service]["volumes"])
    (found,) = (DOCKER / (outer + path.removeprefix(inner)) for outer, inner, *_ in mounts if path.startswith(inner))
    return found


def test_the_pins_satisfy_the_packages_requirements():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pins = dict(line.split("==") for line in (DOCKER / "requirements.txt").read_text().splitlines()[1:])
    for requirement in map(Requirement, project["dependencies"] + project["optional-dependencies"]["cluster"]):
        assert pins[requirement.name] in requirement.specifier


def test_images_are_pinned_and_ports_stay_on_loopback():
    images = re.findall(r"^FROM (\S+)", DOCKERFILE, re.MULTILINE)
    images += [service["image"] for service in SERVICES.values() if "build" not in service]
    assert [bool(re.fullmatch(r"[a-z/]+:v?\d+\.\d+\.\d+[a-z-]*", image)) for image in images] == [True] * 3
    assert {port.split(":")[0] for service in SERVICES.values() for port in service.get("ports", ())} == {"127.0.0.1"}
    assert re.findall(r"^USER (\S+)", DOCKERFILE, re.MULTILINE) == ["10001:10001"]


def test_the_build_context_holds_all_that_is_copied():
    copied = {path for line in re.findall(r"^COPY (.+)", DOCKERFILE, re.MULTILINE) for path in line.split()[:-1]}
    assert copied == set(re.findall(r"^!(.+)", (DOCKER / "Dockerfile.dockerignore").read_text(), re.MULTILINE))
    assert all((ROOT / path).exists() for path in copied)


def test_grafana_finds_the_dashboard_its_data_source_and_through_that_the_service():
    provisioning = on_host("grafana", "/etc/grafana/provisioning")
    (source,) = yaml.safe_load((provisioning / "datasources/prometheus.yml").read_text())["datasources"]
    (provider,) = yaml.safe_load((provisioning / "dashboards/chirptrack.yml").read_text())["providers"]
    (path,) = on_host("grafana", provider["options"]["path"]).glob("*.json")
    assert path == on_host("grafana", SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    panels = json.loads(path.read_text())["panels"]
    assert {panel["datasource"]["uid"] for panel in panels if panel["type"] != "row"} == {source["uid"]}
    cells = [
        cell
        for box in (panel["gridPos"] for panel in panels)
        for cell in product(range(box["x"], box["x"] + box["w"]), range(box["y"], box["y"] + box["h"]))
    ]
    assert len(cells) == len(set(cells)), "panels overlap"

    scraping = yaml.safe_load(on_host("prometheus", "/etc/prometheus/prometheus.yml").read_text())
    assert source["jsonData"]["timeInterval"] == scraping["global"]["scrape_interval"]
    for address in (
        source["url"].removeprefix("http://"),
        *scraping["scrape_configs"][0]["static_configs"][0]["targets"],
    ):
        host, port = address.split(":")
        assert port in [each.split(":")[-1] for each in SERVICES[host]["ports"]]
