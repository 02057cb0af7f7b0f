"""Receives cacherd's webhook, and says which worker has gone silent.

    python3 receiver.py [PORT]
    cacherd --webhook http://127.0.0.1:9000

Give both the same CACHER_WEBHOOK_SECRET, and only signed calls are accepted.
"""

import base64
import hmac
import json
import os
import sys
import threading
import time
from collections import OrderedDict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = os.environ.get("CACHER_WEBHOOK_SECRET", "").strip()
KEY = base64.b64decode(SECRET.removeprefix("whsec_") + "==")  # spare padding is ignored


def decide(event):
    """Does the work, and returns the verdict.

    {} lets the item go, {"keep": ...} gives it more time for once, and {"ttl": ...} also makes
    that its TTL for later heartbeats.
    """
    key, value = event.get("key"), event.get("value")
    if event.get("final"):  # the key has been written or removed since, and a verdict would be ignored
        evicted = event.get("type") == "kickout"
        print(f"{key} was evicted" if evicted else f"{key} was late, but is back or has signed off", flush=True)
        return {}
    until = value.get("busyUntil") if isinstance(value, dict) else None
    busy_for = until - time.time() if isinstance(until, (int, float)) else 0
    if busy_for > 0:
        print(f"{key} is busy, and gets more time", flush=True)
        return {"keep": busy_for}
    print(f"{key} went silent", flush=True)
    return {}


def is_signed(headers, body):
    """Follows Standard Webhooks. It needs the body's own bytes, and refuses an old call."""
    timestamp = headers.get("webhook-timestamp", "")
    if not timestamp.isdecimal() or abs(time.time() - int(timestamp)) >= 300:
        return False
    signed = f"{headers['webhook-id']}.{timestamp}.".encode() + body
    want = b"v1," + base64.b64encode(hmac.digest(KEY, signed, "sha256"))
    return any(hmac.compare_digest(got.encode(), want) for got in headers.get("webhook-signature", "").split())


# A call comes again if our answer was lost, and must then get the same one. A real receiver
# keeps these in its database, with the work that it did.
verdicts = OrderedDict()  # by webhook-id
lock = threading.Lock()


def verdict_for(webhook_id, body):
    with lock:
        if webhook_id not in verdicts:
            verdicts[webhook_id] = decide(json.loads(body))
        if len(verdicts) > 100_000:
            verdicts.popitem(last=False)
        return verdicts[webhook_id]


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        try:
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if SECRET and not is_signed(self.headers, body):
                status, answer = 401, "the signature is missing, wrong or old"
            else:
                status, answer = 200, json.dumps(verdict_for(self.headers["webhook-id"], body))
        except Exception as error:
            status, answer = 500, repr(error)  # cacherd logs this, and calls again
        self.send_response_only(status)
        self.send_header("Content-Type", "application/json" if status == 200 else "text/plain")
        self.send_header("Content-Length", str(len(answer.encode())))
        self.end_headers()
        self.wfile.write(answer.encode())


class Server(ThreadingHTTPServer):
    request_queue_size = 128  # cacherd makes up to 32 calls at once


server = Server(("127.0.0.1", int(sys.argv[1]) if sys.argv[1:] else 9000), Receiver)
print(f"listening on http://127.0.0.1:{server.server_port} for {'signed' if SECRET else 'unsigned'} calls", flush=True)
server.serve_forever()
