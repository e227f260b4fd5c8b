"""A private certificate authority for one test."""

from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from .commands import run

PEM = serialization.Encoding.PEM


class Authority:
    def __init__(self, folder: Path, name: str) -> None:
        self._name, self._key = name, ec.generate_private_key(ec.SECP256R1())
        self.file = folder / f"{name}.crt"
        self.file.write_bytes(self._sign(name, self._key, x509.BasicConstraints(ca=True, path_length=None)))

    def issue(self, address: str, name: str = "server") -> tuple[Path, Path]:
        """The files of a certificate that holds for one IP address and no host name, and of its key."""
        key = ec.generate_private_key(ec.SECP256R1())
        certificate, key_file = (self.file.with_name(f"{self._name}-{name}.{it}") for it in ("crt", "key"))
        certificate.write_bytes(
            self._sign(name, key, x509.SubjectAlternativeName([x509.IPAddress(ip_address(address))]))
        )
        key_file.write_bytes(key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
        key_file.chmod(0o600)
        return certificate, key_file

    def _sign(self, subject: str, key: ec.EllipticCurvePrivateKey, extension: x509.ExtensionType) -> bytes:
        builder = x509.CertificateBuilder(
            issuer_name=x509.Name.from_rfc4514_string(f"CN={self._name}"),
            subject_name=x509.Name.from_rfc4514_string(f"CN={subject}"),
            public_key=key.public_key(),
            serial_number=x509.random_serial_number(),
            not_valid_before=datetime.now(UTC) - timedelta(hours=1),
            not_valid_after=datetime.now(UTC) + timedelta(days=1),
        )
        return builder.add_extension(extension, critical=False).sign(self._key, hashes.SHA256()).public_bytes(PEM)


def self_signed(folder: Path, name: str, *options: str) -> tuple[Path, Path]:
    """The files of a certificate and its key from `openssl req -x509`, which marks it as a CA unless told not to."""
    certificate, key = folder / f"{name}.crt", folder / f"{name}.key"
    new_key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", key]
    run("openssl", "req", "-x509", *new_key, "-subj", "/CN=127.0.0.1", "-out", certificate, *options)
    key.chmod(0o600)
    return certificate, key


NAMED = ("-addext", "subjectAltName=IP:127.0.0.1")
NO_CA = ("-addext", "basicConstraints=critical,CA:FALSE")
# Options for `self_signed`, and what a client that trusts the result must say. The last follows that advice.
SELF_SIGNED_CASES = [(NAMED, "reissue it"), (NO_CA, "reissue it"), (NAMED + NO_CA, "")]
