"""A PostGIS server of the tests' own, on a socket in a temporary folder and on no port."""

import os
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

PASSWORD = "open sesame's"


@dataclass(frozen=True)
class Server:
    programs: Path
    folder: Path

    def sql(self, statements, user="analyst"):
        """The rows of the last statement, each as text with | between its cells."""
        command = [self.programs / "psql", "-XAtq", "-v", "ON_ERROR_STOP=1", "-h", self.folder]
        command += ["-p", "5432", "-U", user, "-d", "postgres", "-c", statements]
        environment = {"PGPASSWORD": PASSWORD, "PGCLIENTENCODING": "UTF8"}
        done = subprocess.run(command, capture_output=True, text=True, env=environment)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()

    def tables(self):
        return self.sql(
            "SELECT tablename FROM pg_tables WHERE tableowner = 'analyst' ORDER BY tablename"
        )

    def uri(self, table, schema="public", geometry="geom", password=PASSWORD, key=""):
        secret = password.replace("'", "\\'")
        return (
            f"dbname='postgres' host={self.folder} port=5432 user='analyst' password='{secret}' "
            + f"key='{key}' " * bool(key)
            + "table="
            + f'"{schema}".' * bool(schema)
            + f'"{table}"'
            + f" ({geometry})" * bool(geometry)
        )


@contextmanager
def running_server():
    extensions = sorted(Path("/usr/share/postgresql").glob("*/extension/postgis.control"))
    if not extensions:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("PostGIS is not installed: run make setup")
    programs = Path("/usr/lib/postgresql", extensions[-1].parts[-3], "bin")
    # Not pytest's folder: it is private to its user, and too long for a socket's path.
    with tempfile.TemporaryDirectory(prefix="ssd-pg-", dir="/tmp") as name:
        folder, run_log = Path(name), {}
        if os.geteuid() == 0:  # PostgreSQL does not run as root.
            run_log = {"user": "postgres", "group": "postgres", "extra_groups": []}
            shutil.chown(folder, "postgres", "postgres")

        data, run = folder / "data", {"cwd": folder, "stdout": subprocess.DEVNULL, **run_log}
        initdb = [programs / "initdb", "--no-sync", "--no-locale", "-E", "UTF8", "-U", "postgres"]
        subprocess.run([*initdb, "-A", "reject", data], check=True, **run)
        (data / "pg_hba.conf").write_text(
            "local all postgres trust\nlocal all analyst scram-sha-256\n"
        )
        # By setpriv, it ends with the tests even if they crash.
        command = ["setpriv", "--pdeathsig", "QUIT", programs / "postgres", "-D", data, "-F"]
        command += ["-k", folder, "-p", "5432", "-c", "listen_addresses=", "-c", "jit=off"]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL, **run) as process:
            try:
                ready = [programs / "pg_isready", "-q", "-h", folder, "-p", "5432"]
                while subprocess.run(ready, env={}).returncode:
                    assert process.poll() is None, "PostgreSQL did not start"
                    time.sleep(0.05)
                server = Server(programs, folder)
                server.sql(
                    "CREATE EXTENSION postgis; "
                    f"CREATE ROLE analyst LOGIN PASSWORD $${PASSWORD}$$; "
                    "GRANT CREATE ON SCHEMA public TO analyst; "
                    "GRANT CREATE ON DATABASE postgres TO analyst",
                    "postgres",
                )
                yield server
            finally:
                process.send_signal(signal.SIGQUIT)
