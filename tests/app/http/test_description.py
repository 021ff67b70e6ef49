import subprocess
import sys
from pathlib import Path

from tests.services import Service

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_generated_requests_find_no_500_and_no_reply_that_breaks_the_document(tmp_path):
    with Service(tmp_path, "--workers", "1", max_seconds=0.3) as service:
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{service.url}/openapi.json",
            "--checks",
            CHECKS,
        ]
        settings = (
            "--seed",
            "1",
            "--max-examples",
            "20",
            "--phases",
            "examples,fuzzing",
            "--suppress-health-check",
            "all",
        )
        # A stream has no end, and a stored one is covered by the tests of events.
        limits = "--exclude-path-regex", "/events$", "--request-timeout", "120", "--no-shrink"
        ran = subprocess.run([*command, *settings, *limits], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stdout[-6000:]
