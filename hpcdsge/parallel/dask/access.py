"""A pool's scheduler file, and the throw-away keys beside it without which nobody can connect."""

import json
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from distributed import Security
from distributed.comm.addressing import get_address_host_port

from hpcdsge import files
from hpcdsge.errors import InputError


class Access(NamedTuple):
    address: str
    security: Security
    dashboard: str | None  # what to tell the user about it


def new_keys() -> Security:
    """A key and a certificate for one cluster.

    Dask's own certificate is valid from this second on, so a node whose clock is behind would refuse it.
    """
    key, now = rsa.generate_private_key(65537, 2048), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "dask-internal")])
    certificate = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(days=2))
        .not_valid_after(now + timedelta(days=365))
        .add_extension(x509.SubjectAlternativeName([x509.DNSName("dask-internal")]), critical=False)
        .sign(key, hashes.SHA256())
    )
    private = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    return _security(certificate.public_bytes(Encoding.PEM).decode(), private.decode())


def _security(certificate: str, key: str) -> Security:
    roles = {
        f"tls_{role}_{field}": text
        for role in ("client", "scheduler", "worker")
        for field, text in (("cert", certificate), ("key", key))
    }
    return Security(require_encryption=True, tls_ca_file=certificate, **roles)


def keys_of(scheduler_file: Path) -> Path:
    return scheduler_file.with_name(scheduler_file.name + ".pem")


def read(scheduler_file: Path) -> Access:
    try:
        contents = json.loads(scheduler_file.read_bytes())
        address, dashboard = str(contents["address"]), contents.get("dashboard")
        get_address_host_port(address)
    except OSError as error:
        cause = f"cannot be read: {error.strerror}. 'hpcdsge cluster' writes it, and removes it when it ends"
        raise InputError(cause, str(scheduler_file)) from None
    except (ValueError, KeyError, TypeError):
        raise InputError("is not a Dask scheduler file", str(scheduler_file)) from None
    keys = keys_of(scheduler_file)
    try:
        pem = keys.read_text()
    except OSError as error:
        if dashboard is None:  # Dask wrote this file, so its own configuration has any keys
            return Access(address, Security(), None)
        raise InputError(f"the pool's keys cannot be read: {error.strerror}", str(keys)) from None
    certificate, mark, key = pem.partition("-----BEGIN PRIVATE KEY-----")
    if not mark:
        raise InputError("does not hold a pool's keys", str(keys))
    return Access(address, _security(certificate, mark + key), dashboard)


def require_unused(scheduler_file: Path) -> None:
    """Raise InputError if the file exists, unless it is the scheduler file of a pool that has ended."""
    if not scheduler_file.exists():
        return
    address = read(scheduler_file).address
    try:
        socket.create_connection(get_address_host_port(address), timeout=5).close()
    except OSError:
        return
    raise InputError(f"belongs to a pool that is still running, at {address}", str(scheduler_file))


@contextmanager
def published(scheduler_file: Path, access: Access) -> Iterator[None]:
    """Write the scheduler file and the keys, readable only by their owner, and remove them on exit."""
    keys = keys_of(scheduler_file)
    security: Any = access.security  # its attributes are set at run time, unknown to mypy
    try:
        files.write_text(keys, security.tls_ca_file + security.tls_client_key, 0o600)
        contents = {"type": "Scheduler", "address": access.address, "dashboard": access.dashboard}
        files.write_text(scheduler_file, json.dumps(contents), 0o600)
        yield
    finally:
        scheduler_file.unlink(missing_ok=True)
        keys.unlink(missing_ok=True)
