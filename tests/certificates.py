"""A private certificate authority, and a relay that puts TLS in front of a plain server on loopback."""

import contextlib
import datetime
import ipaddress
import select
import socket
import socketserver
import ssl
import threading

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

PEM = serialization.Encoding.PEM


class Authority:
    """`path` is its certificate."""

    def __init__(self, folder, name="authority"):
        self._folder, self._key = folder, ec.generate_private_key(ec.SECP256R1())
        self._name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
        self.path = folder / f"{name}.pem"
        signs_certificates = x509.KeyUsage(*[False] * 5, True, True, False, False)
        extensions = [x509.BasicConstraints(ca=True, path_length=0), signs_certificates]
        self.path.write_bytes(self._certificate(self._name, self._key, extensions))

    def server_context(self, host):
        """For a server that shows a certificate issued to that name or address."""
        try:
            alias = x509.IPAddress(ipaddress.ip_address(host))
        except ValueError:
            alias = x509.DNSName(host)
        key, path = ec.generate_private_key(ec.SECP256R1()), self._folder / f"{host}.pem"
        name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, host)])
        secret = key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        path.write_bytes(secret + self._certificate(name, key, [x509.SubjectAlternativeName([alias])]))
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(path)
        return context

    def _certificate(self, subject, key, extensions):
        now, day, public = datetime.datetime.now(datetime.UTC), datetime.timedelta(1), key.public_key()
        builder = x509.CertificateBuilder(
            self._name, subject, public, x509.random_serial_number(), now - day, now + day
        )
        identifiers = [
            x509.SubjectKeyIdentifier.from_public_key(public),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()),
        ]
        for extension in extensions + identifiers:
            builder = builder.add_extension(extension, isinstance(extension, x509.BasicConstraints))
        return builder.sign(self._key, hashes.SHA256()).public_bytes(PEM)


class _Relaying(socketserver.BaseRequestHandler):
    def handle(self):
        with (
            contextlib.suppress(OSError),
            self.server.context.wrap_socket(self.request, server_side=True) as client,
            socket.create_connection(("127.0.0.1", self.server.target)) as target,
        ):
            while True:
                source = client if client.pending() else select.select([client, target], [], [])[0][0]
                if not (data := source.recv(65536)):
                    return
                if source is client:
                    self.server.received += data
                (target if source is client else client).sendall(data)


@contextlib.contextmanager
def behind_tls(port, context):
    """The relay has its own `port`, and keeps what clients sent in `received`."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Relaying) as relay:
        relay.daemon_threads, relay.block_on_close = True, False
        relay.context, relay.target, relay.received = context, port, bytearray()
        relay.port = relay.server_address[1]
        threading.Thread(target=relay.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield relay
        finally:
            relay.shutdown()
