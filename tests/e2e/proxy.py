"""A proxy that resets calls, as a load balancer may."""

import contextlib
import socket
import struct
import threading

# HTTP/2's frame types, its flag that ends a stream, and its error codes.
DATA, RST_STREAM, END_STREAM = 0, 3, 1
ERRORS = dict(no_error=0, internal_error=2, refused_stream=7, cancel=8, enhance_your_calm=11)


class Proxy:
    """Relays connections to a server. It can reset the call that the server has last answered."""

    def __init__(self, server):
        self.lead_to(server)
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self.listener.getsockname()[1]}"
        self.lock = threading.Lock()
        self.last_call, self.ended_calls = None, set()
        self.start(self.accept)

    def lead_to(self, server):
        """For the connections that are made from now on."""
        host, port = server.address.split(":")
        self.upstream = host, int(port)

    def start(self, work, *arguments):
        def run():
            with contextlib.suppress(OSError):
                work(*arguments)

        threading.Thread(target=run, daemon=True).start()

    def accept(self):
        while True:
            client, server = self.listener.accept()[0], socket.create_connection(self.upstream)
            self.start(self.relay_requests, client, server)
            self.start(self.relay_responses, server.makefile("rb"), client)

    def relay_requests(self, client, server):
        while data := client.recv(1 << 16):
            server.sendall(data)
        server.shutdown(socket.SHUT_RDWR)

    def relay_responses(self, server, client):
        while len(header := server.read(9)) == 9:
            frame = header + server.read(int.from_bytes(header[:3], "big"))
            call = client, header[5:]
            with self.lock:
                if header[3] == DATA:
                    self.last_call = call
                if call not in self.ended_calls:
                    client.sendall(frame)

    def reset_call(self, error, ends_stream_first=False):
        with self.lock:
            if self.last_call in self.ended_calls:
                return
            client, stream_id = self.last_call
            self.ended_calls.add(self.last_call)
            if ends_stream_first:
                client.sendall(struct.pack(">xHBB4s", 0, DATA, END_STREAM, stream_id))
            client.sendall(struct.pack(">xHBB4sI", 4, RST_STREAM, 0, stream_id, ERRORS[error]))

    def close(self):
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()
