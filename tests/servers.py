"""Real processes for tests and benchmarks: the service, its workers, Postgres, Redis and S3."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx
import psutil


def wait_until(predicate, timeout=60):
    """The predicate's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := predicate()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still false after {timeout} s: {predicate}")
        time.sleep(0.02)
    return value


def free_port():
    """A port below the range that the system hands out, so that it is still free after a restart."""
    while True:
        port = 10_000 + int.from_bytes(os.urandom(2)) % 22_000
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


class Process:
    """A command in a process group of its own, which can be started again after it ends."""

    stop_signal = signal.SIGTERM

    def __init__(self, command, log_path, **popen):
        self.command = [str(part) for part in command]
        self.log_path = Path(log_path)
        self.popen = popen
        self.process = None
        self._log_start = 0

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def is_ready(self):
        raise NotImplementedError

    def launch(self):
        self.log_path.parent.mkdir(parents=True, exist_ok=True)
        with self.log_path.open("ab") as log:
            self._log_start = log.tell()
            self.process = subprocess.Popen(
                self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, process_group=0, **self.popen
            )
        return self

    def wait_ready(self):
        wait_until(lambda: self.process.poll() is not None or self.is_ready(), timeout=600)
        if self.process.poll() is not None:
            raise RuntimeError(f"{self.command} exited with {self.process.returncode}:\n{self.log()[-3000:]}")
        return self

    def start(self):
        return self.launch().wait_ready()

    def stop(self):
        """Asks it to end, and returns its exit status."""
        self.process.send_signal(self.stop_signal)
        return self.process.wait(300)

    def signal_all(self, number):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, number)

    def kill(self):
        """kill -9 of the process and its children."""
        if self.process is not None:
            self.signal_all(signal.SIGKILL)
            self.process.wait()

    @contextlib.contextmanager
    def frozen(self):
        """Stops the process and its children. The kernel still accepts connections, which go unanswered."""
        stopped = [psutil.Process(self.process.pid)]
        stopped[0].suspend()
        try:
            for child in self.children():
                with contextlib.suppress(psutil.NoSuchProcess):
                    child.suspend()
                    stopped.append(child)
            yield
        finally:
            for process in stopped:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.resume()

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def log(self):
        return self.log_path.read_text(errors="replace")

    def log_since_start(self):
        return self.log_path.read_bytes()[self._log_start :].decode(errors="replace")

    def events(self, message, **fields):
        """The entries of the structured log that have this message and these fields."""
        lines = (line for line in self.log().split("\n") if line.startswith("{") and line.endswith("}"))
        wanted = {"message": message, **fields}.items()
        return [entry for entry in map(json.loads, lines) if wanted <= entry.items()]


def _command_of(process):
    try:
        return process.cmdline()
    except psutil.NoSuchProcess:
        return []


def environment(**settings):
    """This process's environment, with these settings as its only `FDP_` variables."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("FDP_")}
    # Otherwise each of the many processes would compile our source anew.
    inherited.pop("PYTHONDONTWRITEBYTECODE", None)
    return inherited | {f"FDP_{name.upper()}": str(value) for name, value in settings.items()}


def _location(source, settings):
    """Keywords for `Popen`. `source` is another copy of the project, to run in place of the installed one."""
    variables = environment(**settings)
    if source is None:
        return {"env": variables}
    folders = [Path(source, name) for name in (".", "services", "api", "worker", "cli", "migrations")]
    return {"env": variables | {"PYTHONPATH": os.pathsep.join(map(str, folders))}, "cwd": source}


def fdp_audit(*arguments, source=None, **settings):
    """Runs the command to its end."""
    command = [sys.executable, "-m", "fdp_cli", *map(str, arguments)]
    return subprocess.run(command, **_location(source, settings), capture_output=True, text=True, timeout=300)


class Server(Process):
    """`fdp-audit serve`, with its data and its log in the folder."""

    def __init__(self, folder, *arguments, source=None, **settings):
        self.folder, self.source = Path(folder), source
        self.settings = {"data_dir": self.folder / "data", "port": free_port(), **settings}
        self.url = f"http://127.0.0.1:{self.settings['port']}"
        self.client = self.client_for(None)
        command = [sys.executable, "-m", "fdp_cli", "serve", *arguments]
        super().__init__(command, self.folder / "server.log", **_location(source, self.settings))

    def is_ready(self):
        return "is serving at" in self.log_since_start()

    def further_processes(self):
        """The API processes besides the first."""
        children = psutil.Process(self.process.pid).children()
        return [child for child in children if "spawn_main" in " ".join(_command_of(child))]

    def client_for(self, key):
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        return httpx.Client(base_url=self.url, headers=headers, timeout=180, trust_env=False, verify=False)

    def create_key(self, project="default"):
        from fdp_services.settings import ServiceSettings
        from fdp_services.store.database import Database
        from fdp_services.store.keys import KeyStore

        url = self.settings.get("database_url")
        database = Database(ServiceSettings(data_dir=self.settings["data_dir"], database_url=url))
        database.migrate()
        try:
            return KeyStore(database).create(project)
        finally:
            database.engine.dispose()


class Worker(Process):
    """`fdp-audit worker` with a server's settings."""

    def __init__(self, server, name="worker", **settings):
        command = [sys.executable, "-m", "fdp_cli", "worker"]
        location = _location(server.source, server.settings | settings)
        super().__init__(command, server.folder / f"{name}.log", **location)

    def is_ready(self):
        return "worker ready" in self.log_since_start()
