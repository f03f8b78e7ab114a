import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.deploy.files import DEPLOY, DOCKERFILE, PATH, ROOT, run_tool


def test_hadolint_finds_nothing():
    assert run_tool("hadolint", "--failure-threshold=style", DEPLOY / "Dockerfile") == ""


def test_the_build_context_holds_just_what_is_copied():
    copied = {
        path for line in re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.M) for path in line.split()
    }
    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.M))
    assert [path for path in copied if not (ROOT / path).exists()] == []


def test_code_compiled_at_build_time_is_loaded_from_a_copy_and_fits_any_cpu(tmp_path):
    image, script = tmp_path / "image", tmp_path / "bin/tcpa"
    env = os.environ | {"NUMBA_CPU_NAME": re.search(r"NUMBA_CPU_NAME=(\S+)", DOCKERFILE)[1]}
    # One small loop stands for all that warm_up compiles.
    script.parent.mkdir()
    script.write_text(
        f"#!{sys.executable}\n"
        "from numba.core.registry import cpu_target\n"
        "from streamer.service.state.codec import check_rows\n"
        "check_rows(bytearray(), bytearray(), bytearray())\n"
        "print(cpu_target.target_context.codegen().magic_tuple()[1:])\n"
    )
    script.chmod(0o755)
    subprocess.run([script], env=env | {"NUMBA_CACHE_DIR": str(image / "numba")}, check=True)

    env |= {
        "PATH": f"{script.parent}:{PATH}",
        "NUMBA_CACHE_DIR": str(tmp_path / "tmp/numba"),
        "NUMBA_DEBUG_CACHE": "1",
    }
    output = run_tool("sh", shutil.copy(DEPLOY / "entrypoint.sh", image), env=env)
    assert f"data loaded from '{tmp_path}/tmp/numba/" in output
    assert "saved" not in output
    assert output.endswith("('generic', '')\n")  # the cache's key names no CPU model and no feature


@pytest.mark.parametrize(("arguments", "status"), [(["--version"], 0), (["no such"], 2)])
def test_with_nowhere_to_write_the_entrypoint_warns_and_still_runs_tcpa(arguments, status):
    env = os.environ | {"PATH": PATH, "NUMBA_CACHE_DIR": "/dev/null/numba"}
    done = subprocess.run([DEPLOY / "entrypoint.sh", *arguments], env=env, capture_output=True, text=True)
    assert done.returncode == status
    assert "cannot write to /dev/null/numba" in done.stderr
    assert ("'no such'" in done.stderr) if status else ("version" in done.stdout)
