"""A real InfluxDB 3 on loopback, with a request trigger and a write trigger on one plugin."""

import http.client
import json
import shutil
import socket
import subprocess
import time
from urllib.parse import urlencode

from plugindex.testing import Answer, RefusedError

OWN_HEADERS = {"content-length", "date", "access-control-allow-origin", "cluster-uuid", "transfer-encoding"}


class RealDatabase:
    """It has the methods `write` and `request` of a `Plugin`."""

    def __init__(self, program, folder, plugin):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        (folder / "plugins").mkdir()
        shutil.copy(plugin, folder / "plugins")
        flags = "--node-id=test --object-store=memory --without-auth --disable-telemetry-upload"
        flags += f" --wal-flush-interval=20ms --plugin-dir=plugins --http-bind=127.0.0.1:{self.port}"
        self.process = subprocess.Popen([program, "serve", *flags.split()], cwd=folder, stdout=subprocess.DEVNULL)
        self.plugin = plugin.name

    def start_triggers(self):
        for _ in range(600):
            try:
                self.post("configure/database", json.dumps({"db": "lab"}))
                break
            except ConnectionRefusedError:
                time.sleep(0.1)
        for name, spec in [("web", "request:cases"), ("rows", "all_tables")]:
            settings = {"run_async": False, "error_behavior": "log"}
            trigger = {"db": "lab", "trigger_name": name, "plugin_filename": self.plugin, "disabled": False}
            trigger |= {"trigger_specification": spec, "trigger_settings": settings}
            assert self.post("configure/processing_engine_trigger", json.dumps(trigger)).status == 200

    def post(self, route, body, headers=None):
        connection = http.client.HTTPConnection("127.0.0.1", self.port)
        content = body.encode() if isinstance(body, str) else body
        connection.request("POST", f"/api/v3/{route}", content, {"Content-Type": "application/json"} | (headers or {}))
        response = connection.getresponse()
        found = {name: value for name, value in response.getheaders() if name.lower() not in OWN_HEADERS}
        return Answer(response.status, found, response.read().decode())

    def write(self, lines):
        if self.post("write_lp?db=lab&accept_partial=false", lines).status != 204:
            raise RefusedError

    def request(self, body=b"", query=None, headers=None):
        answer = self.post(f"engine/cases?{urlencode(query or {})}", body, headers)
        # The database's own failures, unlike the cases' answers, have another body than `a`.
        if answer.status >= 500 and answer.body != "a":
            raise RefusedError
        return answer

    def close(self):
        self.process.kill()
        self.process.wait()
