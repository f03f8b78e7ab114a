"""The deployment files, parsed, and the tools that check them."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.support.worker import ROOT

DEPLOY = ROOT / "deploy"
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])


def read_yaml(path):
    return yaml.safe_load(path.read_text())


DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
SERVICES = read_yaml(ROOT / "docker-compose.yml")["services"]
DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/tcpa.json").read_text())
RULES = {
    rule["alert"]: rule
    for group in read_yaml(DEPLOY / "prometheus/alerts.yml")["groups"]
    for rule in group["rules"]
}


def tool(name):
    """The program's path. Without it the test skips, or fails if TCPA_REQUIRE_TOOLS=1."""
    if path := shutil.which(name, path=PATH):
        return path
    if os.environ.get("TCPA_REQUIRE_TOOLS") == "1":
        pytest.fail(f"TCPA_REQUIRE_TOOLS=1, but {name} is not installed", pytrace=False)
    pytest.skip(f"{name} is not installed")


def run_tool(name, *arguments, **options):
    """Its standard output, once it has succeeded."""
    done = subprocess.run([tool(name), *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
