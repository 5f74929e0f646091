"""The TLS context for a connection string. Files are read for each connection, so a renewed one needs no restart."""

import os
import ssl
from collections.abc import Iterator
from contextlib import contextmanager

from grantlog.storage.postgres.connection_string import home_file
from grantlog.storage.postgres.failures import BadSetting
from grantlog.storage.postgres.settings import Settings


def context_for(settings: Settings) -> ssl.SSLContext:
    """Raises `BadSetting`."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = settings.sslmode == "verify-full"
    context.set_alpn_protocols(["postgresql"])
    context.minimum_version = _version(settings.get("ssl_min_protocol_version", "TLSv1.2"))
    if highest := settings.get("ssl_max_protocol_version"):
        context.maximum_version = _version(highest)
    if key_log := settings.get("sslkeylogfile"):
        with _using("sslkeylogfile", key_log, "a file"):
            context.keylog_filename = key_log
    # Whoever could forge a certificate could as well make `allow` and `prefer` go on without TLS.
    if settings.sslmode in ("allow", "prefer") or not _trust(context, settings):
        context.verify_mode = ssl.CERT_NONE
    if settings.get("sslcertmode") != "disable" and (certificate := _file(settings, "sslcert", "postgresql.crt")):
        key = _file(settings, "sslkey", "postgresql.key")
        for keyword, file in (("sslcert", certificate), ("sslkey", key or certificate)):
            with _using(keyword, file, "a file"), open(file):
                pass
        with _using("sslcert", certificate, "a PEM certificate whose key is sslkey, unlocked by sslpassword"):
            context.load_cert_chain(certificate, key, lambda: settings.get("sslpassword", ""))
    return context


def _trust(context: ssl.SSLContext, settings: Settings) -> bool:
    """Load the root certificates and revocation lists. False if the server is not to be verified."""
    roots = _file(settings, "sslrootcert", "root.crt")
    if roots == "system":
        context.set_default_verify_paths()
    elif roots:
        with _using("the root certificate (sslrootcert)", roots, "a file of PEM certificates"):
            context.load_verify_locations(roots)
    else:
        asking = [key for key in ("sslcrl", "sslcrldir") if settings.get(key)]
        if settings.sslmode == "require" and not asking:
            return False
        raise BadSetting(
            f"{asking[0] if asking else f'sslmode={settings.sslmode}'} needs a root certificate, and"
            f" {home_file('.postgresql/root.crt')} does not exist; set sslrootcert to a file, or to system"
        )
    if folder := settings.get("sslcrldir"):
        with _using("sslcrldir", folder, "a folder"):
            os.listdir(folder)
            context.load_verify_locations(capath=folder)
    if revoked := settings.get("sslcrl") if folder else _file(settings, "sslcrl", "root.crl"):
        with _using("sslcrl", revoked, "a PEM revocation list"):
            context.load_verify_locations(revoked)
    if folder or revoked:
        context.verify_flags |= ssl.VERIFY_CRL_CHECK_CHAIN
    return True


def _file(settings: Settings, keyword: str, default: str) -> str | None:
    """A file that is named must exist. The default one need not."""
    fallback = home_file(f".postgresql/{default}")
    return settings.get(keyword) or (str(fallback) if os.path.exists(fallback) else None)


def _version(name: str) -> ssl.TLSVersion:
    return ssl.TLSVersion[name.replace(".", "_")]


@contextmanager
def _using(name: str, file: str, kind: str) -> Iterator[None]:
    try:
        yield
    except ssl.SSLError:
        raise BadSetting(f"{name} {file} is not {kind}") from None
    except OSError as error:
        raise BadSetting(f"cannot use {name} {file}: {error.strerror}") from None
