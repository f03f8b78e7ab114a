import re
import tomllib

import pytest
import yaml

from streamer.service.run import _STOP_SECONDS
from streamer.settings import USUAL_HTTP_PORT
from tests.deploy.files import DEPLOY, DOCKERFILE, ROOT, read_yaml, run_tool

FOLDER = DEPLOY / "kubernetes"
KUSTOMIZATION = read_yaml(FOLDER / "kustomization.yaml")
OBJECTS = [o for name in KUSTOMIZATION["resources"] for o in yaml.safe_load_all((FOLDER / name).read_text())]
(WORKERS,) = [o["spec"] for o in OBJECTS if o["kind"] == "StatefulSet"]
POD = WORKERS["template"]["spec"]
(CONTAINER,) = POD["containers"]
MOUNTS = {mount["name"]: mount["mountPath"] for mount in CONTAINER["volumeMounts"]}


@pytest.mark.parametrize("version", ["1.27", "1.37"])
def test_what_kustomize_builds_fits_the_api_schemas(version, tmp_path):
    built = tmp_path / "all.yaml"
    built.write_text(run_tool("kubectl", "kustomize", FOLDER))
    report = run_tool("kubernetes-validate", "--strict", "--kubernetes-version", version, built)
    assert report.count("passed") == len(OBJECTS) + len(KUSTOMIZATION["configMapGenerator"])


def test_every_selector_finds_the_workers():
    selectors = [o["spec"]["selector"].get("matchLabels", o["spec"]["selector"]) for o in OBJECTS]
    assert selectors == [WORKERS["template"]["metadata"]["labels"]] * 4


def test_workers_and_prometheus_use_names_that_the_headless_service_gives():
    (service,) = [o["spec"] for o in OBJECTS if o["metadata"]["name"] == WORKERS["serviceName"]]
    assert (service["clusterIP"], service["publishNotReadyAddresses"]) == ("None", True)
    assert CONTAINER["ports"] == [
        {"name": service["ports"][0]["targetPort"], "containerPort": USUAL_HTTP_PORT}
    ]

    known = {"metadata.name": "tcpa-0", "metadata.namespace": "ads"}
    env = {}
    for entry in CONTAINER["env"]:  # as the kubelet does: a reference sees only the variables above it
        env[entry["name"]] = (
            re.sub(r"\$\((\w+)\)", lambda name: env[name[1]], entry["value"])
            if "value" in entry
            else known[entry["valueFrom"]["fieldRef"]["fieldPath"]]
        )
    assert env["TCPA_ADVERTISED_URL"] == f"http://tcpa-0.{WORKERS['serviceName']}.ads.svc:{USUAL_HTTP_PORT}"

    (job,) = read_yaml(DEPLOY / "prometheus/kubernetes.yml")["scrape_configs"]
    port, name, namespace = service["ports"][0]["name"], WORKERS["serviceName"], KUSTOMIZATION["namespace"]
    assert job["dns_sd_configs"] == [{"names": [f"_{port}._tcp.{name}.{namespace}.svc.cluster.local"]}]


def test_the_scrape_configuration_is_valid():
    config = DEPLOY / "prometheus/kubernetes.yml"
    assert "SUCCESS" in run_tool("promtool", "check", "config", "--syntax-only", config)


def test_a_worker_has_time_for_its_last_checkpoint():
    _, pause = CONTAINER["lifecycle"]["preStop"]["exec"]["command"]
    assert POD["terminationGracePeriodSeconds"] > int(pause) + _STOP_SECONDS


def test_the_pod_is_restricted_and_runs_as_the_images_user():
    pod = POD["securityContext"]
    assert f"\nUSER {pod['runAsUser']}:{pod['fsGroup']}\n" in DOCKERFILE
    assert pod["runAsNonRoot"] and pod["runAsUser"] > 0
    assert pod["seccompProfile"] == {"type": "RuntimeDefault"}
    assert CONTAINER["securityContext"] == {
        "allowPrivilegeEscalation": False,
        "readOnlyRootFilesystem": True,
        "capabilities": {"drop": ["ALL"]},
    }


def test_every_path_that_a_worker_uses_is_on_a_volume():
    claims = [claim["metadata"] for claim in WORKERS["volumeClaimTemplates"]]
    assert {volume["name"] for volume in POD["volumes"] + claims} == MOUNTS.keys()
    assert f"TCPA_DATA_DIR={MOUNTS[claims[0]['name']]} " in DOCKERFILE
    assert f"ENV NUMBA_CACHE_DIR={MOUNTS['tmp']}/" in DOCKERFILE
    (file,) = KUSTOMIZATION["configMapGenerator"][0]["files"]
    assert CONTAINER["args"] == ["run", f"--config={MOUNTS['config']}/{file}"]
    assert set(re.findall(r'_file = "(.*)/', (FOLDER / file).read_text())) == {MOUNTS["secrets"]}


def test_the_images_tag_is_the_projects_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert [(image["name"], image["newTag"]) for image in KUSTOMIZATION["images"]] == [("tcpa", version)]
