"""Runs in the guest: what the daemon talks to, on 127.0.0.1:8080.

POST /token        gives an OAuth token for the checkout's credentials, and for no others
POST /hook         appends a notice to /root/webhook.jsonl
POST /topics/NAME  produces the body to that topic
"""

import base64
import json
import subprocess
import time
import tomllib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic

CHECKOUT = Path("/root/gwnu")
BROKER = {"bootstrap.servers": "127.0.0.1:9092", "log_level": 0}
LARGEST_BYTES = str(4 * 2**20)  # alerts are over the default of 1 MB


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        status, reply = 200, {}
        if self.path == "/token":
            status, reply = self.token(body)
        elif self.path == "/hook":
            with Path("/root/webhook.jsonl").open("ab") as file:
                file.write(body.strip() + b"\n")
        else:
            producer.produce(self.path.removeprefix("/topics/"), body)
            status = 500 if producer.flush(300) else 200
        self.send_response(status)
        self.send_header("content-type", "application/json")
        self.send_header("content-length", str(len(text := json.dumps(reply).encode())))
        self.end_headers()
        self.wfile.write(text)

    def token(self, body):
        login = base64.b64decode(self.headers.get("authorization", "").removeprefix("Basic "))
        if (CHECKOUT / "gcn-client-secret").read_bytes() not in login + body:
            return 401, {"error": "invalid_client"}
        parts = ({"alg": "none"}, {"sub": "gwnu", "exp": int(time.time()) + 3600}, {})
        encoded = (base64.urlsafe_b64encode(json.dumps(p).encode()).rstrip(b"=") for p in parts)
        return 200, {"access_token": b".".join(encoded).decode()}


source = tomllib.loads((CHECKOUT / "config" / "public.toml").read_text())["sources"][0]
admin = AdminClient(BROKER)
topics = {*source["topics"], *source.get("optional_topics", ())}
for topic in topics - set(admin.list_topics(timeout=300).topics):
    new = NewTopic(topic, 1, 1, config={"max.message.bytes": LARGEST_BYTES})
    admin.create_topics([new])[topic].result()
producer = Producer({**BROKER, "message.max.bytes": LARGEST_BYTES})
server = ThreadingHTTPServer(("127.0.0.1", 8080), Handler)
subprocess.run(["systemd-notify", "--ready"], check=True)
server.serve_forever()
