"""A PostGIS server of the tests' own, on loopback."""

import os
import shutil
import socket
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from running import call

PASSWORD = "s3cret word"


@dataclass
class Server:
    port: int
    programs: Path

    def sql(self, statements, user="analyst"):
        """The rows of the last statement, as texts."""
        login = ["-h", "127.0.0.1", "-p", self.port, "-U", user, "-d", "postgres"]
        options = ["-XqAt", "-v", "ON_ERROR_STOP=1", "-c", statements]
        environment = {**os.environ, "PGPASSWORD": PASSWORD, "PGCLIENTENCODING": "UTF8"}
        return call(self.programs / "psql", *login, *options, env=environment).splitlines()

    def uri(self, table, user="analyst", host="127.0.0.1", key=""):
        login = f"dbname='postgres' host={host} port={self.port} user='{user}'"
        key = key and f"key='{key}' "
        return f'{login} password=\'{PASSWORD}\' {key}table="work"."{table}" (geom)'


@contextmanager
def started():
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda p: int(p.parent.name))
    folder = Path(tempfile.mkdtemp(prefix="gwr-postgis-"))
    (folder / "password").write_text(PASSWORD)
    as_owner = {"cwd": folder}
    if os.geteuid() == 0:  # PostgreSQL does not run as root
        shutil.chown(folder, "postgres")
        as_owner["user"] = "postgres"
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    data, control = folder / "data", programs / "pg_ctl"
    login = ["-U", "postgres", "-A", "password", "--pwfile", folder / "password"]
    call(programs / "initdb", "-D", data, *login, "-E", "UTF8", "--locale=C", "-N", **as_owner)
    options = f"-h 127.0.0.1 -p {port} -k {folder} -F"
    call(control, "-D", data, "-o", options, "-l", folder / "log", "-w", "start", **as_owner)
    try:
        server = Server(port, programs)
        users = (f"CREATE USER {name} PASSWORD '{PASSWORD}'" for name in ("analyst", "reader"))
        server.sql(f"CREATE EXTENSION postgis; {'; '.join(users)}", "postgres")
        yield server
    finally:
        call(control, "-D", data, "-m", "immediate", "stop", **as_owner)
        shutil.rmtree(folder)
