"""A stand-in for the public Hub's rate limits: a proxy on loopback that refuses the requests it is told."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx2

# As the public Hub's documentation gives them.
LIMITED = {"RateLimit": '"api";r=0;t=7', "RateLimit-Policy": '"fixed window";"api";q=500;w=300'}


class Throttle:
    """`refuses(request)` says which get a 429. A request is text such as `GET /api/models`."""

    def __init__(self, upstream):
        self.seen, self.refused, self.refuses, self.headers = [], [], lambda request: False, LIMITED
        self._upstream = httpx2.Client(base_url=upstream, trust_env=False, verify=False)
        answer = {
            f"do_{method}": lambda asked: self._answer(asked) for method in ("GET", "HEAD", "POST", "PUT")
        }
        handler = type("Handler", (BaseHTTPRequestHandler,), {**answer, "log_message": lambda *_: None})
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self._server.shutdown()
        self._server.server_close()
        self._upstream.close()

    def refuse_each_once(self):
        self.refuses = lambda request: request not in self.refused

    def _answer(self, asked):
        request = f"{asked.command} {asked.path.partition('?')[0]}"
        body = asked.rfile.read(int(asked.headers.get("Content-Length", 0)))
        self.seen.append(request)
        if self.refuses(request):
            self.refused.append(request)
            answer = httpx2.Response(429, headers=self.headers, json={"error": "Too many requests"})
        else:
            answer = self._upstream.request(
                asked.command, asked.path, headers=dict(asked.headers), content=body
            )
        asked.send_response_only(answer.status_code)
        for name, value in answer.headers.items():
            asked.send_header(name, value)
        asked.end_headers()
        asked.wfile.write(b"" if asked.command == "HEAD" else answer.content)
