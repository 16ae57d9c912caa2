"""Certificates and tokens for logging in to Apache Kafka as GCN's and SCiMMA's clients do."""

import base64
import datetime
import ipaddress
import json
import ssl
import time
from urllib.parse import unquote_plus

import jwt
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import NameOID

from support.receiver import Server

CLIENT_ID, CLIENT_SECRET = "the-client-id", "the-client-secret"
SCRAM_USER, SCRAM_PASSWORD = "someone-1234", "hunter2-hunter2"
AUDIENCE, ISSUER = "kafka", "gwnu-tests"
_KEY_ID = "tests"


class Keys:
    """One RSA key, with a self-signed certificate for 127.0.0.1. It also signs the tokens."""

    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self._key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
        self.certificate = folder / "certificate.pem"
        self.key_and_certificate = folder / "server.pem"
        self.jwks = folder / "jwks.json"

        certificate = self._self_signed().public_bytes(serialization.Encoding.PEM)
        private_key = self._key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
        public_key = jwt.algorithms.RSAAlgorithm.to_jwk(self._key.public_key(), as_dict=True)
        self.certificate.write_bytes(certificate)
        self.key_and_certificate.write_bytes(private_key + certificate)
        self.jwks.write_text(json.dumps({"keys": [public_key | {"kid": _KEY_ID}]}))

    def token(self, expiry):
        """Return a signed access token that expires at this Unix time."""
        claims = {"sub": CLIENT_ID, "aud": AUDIENCE, "iss": ISSUER}
        claims |= {"iat": int(time.time()), "exp": expiry}
        return jwt.encode(claims, self._key, "RS256", headers={"kid": _KEY_ID})

    def _self_signed(self):
        name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "gwnu tests")])
        address = x509.IPAddress(ipaddress.ip_address("127.0.0.1"))
        now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
        return (
            x509.CertificateBuilder()
            .subject_name(name)
            .issuer_name(name)
            .public_key(self._key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(now - day)
            .not_valid_after(now + day)
            .add_extension(x509.SubjectAlternativeName([address]), critical=False)
            .add_extension(x509.BasicConstraints(ca=True, path_length=None), critical=True)
            .sign(self._key, hashes.SHA256())
        )


class SigningTokenServer(Server):
    """An OAuth token endpoint over HTTPS. While `down` is set, it drops every connection."""

    def __init__(self, keys, lifetime_s=3600):
        super().__init__()
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(keys.key_and_certificate)
        self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self._server.verify_request = lambda *_: not self.down
        self.url = f"https://127.0.0.1:{self._server.server_port}/oauth2/token"
        self._keys, self._lifetime_s = keys, lifetime_s
        self.down = False
        self.expiries = []  # the Unix time at which each token that it gave out expires

    def answer(self, handler, _):
        credentials = base64.b64decode(
            handler.headers["authorization"].removeprefix("Basic ")
        ).decode()
        if unquote_plus(credentials) == f"{CLIENT_ID}:{CLIENT_SECRET}":
            expiry = int(time.time()) + self._lifetime_s
            self.expiries.append(expiry)
            self.reply_json(handler, 200, {"access_token": self._keys.token(expiry)})
        else:
            self.reply_json(handler, 401, {"error": "invalid_client"})
