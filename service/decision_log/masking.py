"""Turns entries into rows that hold no secret, and no more text than a row may."""

import base64
import re
from collections.abc import Sequence
from functools import lru_cache
from operator import attrgetter
from typing import Any

import msgspec
from msgspec import UNSET
from msgspec.structs import replace

from grantlog import limits
from grantlog.aggregates.refresh_token import IssuedRefreshToken
from grantlog.storage.vault import digest_id
from projections.decision_log.row import MASK, Asked, Decision
from projections.jwts import Jwt
from projections.questions import Question
from projections.views.app_view import AppView
from service.decision_log.lane import Entry, Particulars
from service.decision_log.recorder import CONTEXT_BYTES

_ASKED_BYTES = 8_192
_SHORT = limits.WORD_BYTES
_SUBJECT, _PARTICULARS = attrgetter("subject"), attrgetter("particulars")
_COLUMNS = _SUBJECT, attrgetter("action"), attrgetter("resource"), attrgetter("client")
_SECRET = re.compile(
    r"""
      gl[a-z]_[0-9a-f]{32,}             # A key, an app's secret or a session.
    | (?<=,yam)[^_]+                    # The token in a wire name.
    | (?<=://)[^/@\s]++(?=@)            # The credentials in a URL.
    | (?<=[?#])[^=?#]*+=.*              # A query string.
    """,
    re.VERBOSE | re.DOTALL,
)
_URL = re.compile(r"(?:^|path:)/|://")
_JWT = re.compile(r"eyJ[\w-]{13,}+(?:\.[\w-]*+){0,4}", re.ASCII)
"""Or a part of one."""
_JSON_START = re.compile(rb'\{"[\w$.:/#@-]++(?:"\s*+(?::.*)?)?', re.DOTALL)
_MOST_LOOKS = 8
"""How many starts in one text are decoded. Any further one is taken for a JWT."""
_TOKEN_LENGTHS = 32, 64
_HEX = re.compile("[0-9a-f]{32,}")
_HEX_AS_ZEROS = bytes.maketrans(b"123456789abcdef", b"0" * 15)
_CONTROLS = dict.fromkeys(range(32), "?")
_SECRET_NAME = re.compile(
    "passw|passphrase|passcode|pwd|secret|token|authori[sz]ation|cookie|credential|jwt|bearer|session|signature|query"
    "|(api|access|private|app).?key|(^|[^a-z])(pass|pin|otp|key|auth|sid)$",
    re.IGNORECASE,
)
_encode = msgspec.json.Encoder().encode


class Masker:
    """For one app's entries."""

    def __init__(self, app: AppView, admin_key: str) -> None:
        self._app, self._admin_key = app, admin_key
        self._token_id: str | None = None
        self._altered = False

    def finish(self, entries: Sequence[Entry]) -> None:
        """Mask them, and encode their particulars."""
        suspects = self._suspects(entries)
        for it in entries if suspects else filter(_PARTICULARS, entries):
            must_mask = bool(suspects) and not suspects.isdisjoint((it.subject, it.action, it.resource, it.client))
            if (given := it.particulars) is None and not must_mask:
                continue
            subject, self._altered = it.subject, False
            self._token_id, it.particulars = given.question.token_id if given else None, None
            if must_mask:
                self._mask(it)
            if given is not None or self._altered:
                it.encoded = self._encoded(given or Particulars(Question(subject, None, "", "", "", "")), subject)

    def _suspects(self, entries: Sequence[Entry]) -> set[str | None]:
        """The texts that may need masking. Nearly always, one look at a whole column shows that it has none."""
        found: set[str | None] = set()
        for column in _COLUMNS:
            texts = list(filter(None, map(column, entries)))
            if column is _SUBJECT:
                # A token's ID looks like its value, but is no secret.
                texts = [it for it in texts if not (it.startswith("token:") and self._app.tokens.get(it[6:]))]
            if max(map(len, texts), default=0) > _SHORT or not self._is_harmless(" ".join(texts)):
                found.update(it for it in texts if len(it) > _SHORT or not self._is_harmless(it))
        return found

    def _mask(self, row: Decision) -> None:
        row.subject = row.subject and self._text(row.subject, limits.TYPED_SUBJECT_BYTES)
        row.action = self._text(row.action, limits.WORD_BYTES)
        row.resource = row.resource and self._text(row.resource)
        row.client = row.client and self._masked(row.client, limits.SUBJECT_BYTES)

    def _encoded(self, it: Particulars, subject: str | None) -> str:
        asked = it.question
        named = UNSET if asked.subject == subject else asked.subject and self._text(asked.subject)
        also = asked.also and (asked.also[0], self._text(asked.also[1]))
        repeatable, self._altered = it.repeatable and not self._altered, it.context is False
        context = self._cleaned(it.context) if isinstance(it.context, dict) else None
        jwt = asked.jwt and self._jwt(asked.jwt)
        flags = asked.dotted, asked.literal, it.filtered, self._altered, repeatable
        encoded = _encode(Asked(named, asked.token_id, jwt, asked.objection, context, also, *flags))
        if len(encoded) > _ASKED_BYTES:
            # A JWT's groups stay, however many: without them, nobody could tell what the request rested on.
            jwt, flags = jwt and replace(jwt, encoded_claims="{}"), (*flags[:3], True, repeatable)
            encoded = _encode(Asked(named, asked.token_id, jwt, asked.objection, None, also, *flags))
        return encoded.decode()

    def _jwt(self, jwt: Jwt) -> Jwt:
        if len(jwt.encoded_claims) > CONTEXT_BYTES:
            claims, self._altered = {}, True
        else:
            claims = self._cleaned(jwt.claims)
        return replace(jwt, fault=jwt.fault and self._masked(jwt.fault), encoded_claims=_encode(claims).decode())

    def _cleaned(self, value: Any) -> Any:
        if type(value) is str:
            masked = self._without_secrets(value)
            self._altered |= masked != value
            return masked
        if type(value) is list:
            return [self._cleaned(each) for each in value]
        if type(value) is not dict:
            return value
        text = _encode(value).decode()
        is_flat = text.count("{") == 1 and "\\" not in text
        if is_flat and self._is_harmless(text) and not any(map(_names_a_secret, value)):
            return value
        kept = {}
        for name, each in value.items():
            if (_names_a_secret(name) and not isinstance(each, bool)) or (len(name) > 8 and self._masked(name) != name):
                self._altered = True
            else:
                kept[name] = self._cleaned(each)
        return kept

    def _is_harmless(self, text: str) -> bool:
        """Quick, and true of most."""
        if "=" in text or "?" in text or "eyJ" in text or ",yam" in text or "://" in text or self._admin_key in text:
            return False
        return text.isprintable() and (len(text) < 32 or b"0" * 32 not in text.encode().translate(_HEX_AS_ZEROS))

    def _text(self, text: str, most: int = limits.RESOURCE_BYTES) -> str:
        masked = self._masked(text, most)
        self._altered |= masked != text
        return masked

    def _masked(self, text: str, most: int = limits.RESOURCE_BYTES) -> str:
        # Cut only after masking, or the start of a secret could stay.
        is_cut = len(text) > most + limits.SECRET_BYTES
        text = self._without_secrets(text[: most + limits.SECRET_BYTES])
        stored = text.translate(_CONTROLS).encode(errors="replace")
        return stored[: most - 3].decode(errors="ignore") + "…" if is_cut or len(stored) > most else stored.decode()

    def _without_secrets(self, text: str) -> str:
        if self._is_harmless(text):
            return text
        text = _SECRET.sub(MASK, _without_jwts(text.replace(self._admin_key, MASK)))
        if (url := _URL.search(text)) and 0 <= (query := text.find("?", url.end())) < len(text) - 1:
            text = f"{text[:query]}?{MASK}"
        return _HEX.sub(self._unless_token, text)

    def _unless_token(self, found: re.Match[str]) -> str:
        """Many IDs look like a token, so only the app's own tokens are masked, and the one that was shown."""
        # The text next to a token may be hexadecimal too, as in `device…` or `%20…`.
        run = found[0]
        ends = {run, *(it for length in _TOKEN_LENGTHS for it in (run[:length], run[-length:]))}
        return MASK if any(map(self._is_token, map(digest_id, ends))) else run

    def _is_token(self, digest: str) -> bool:
        app = self._app
        return bool(
            digest == self._token_id or app.tokens.get(digest) or app.facts(IssuedRefreshToken).find("digest", digest)
        )


def _without_jwts(text: str) -> str:
    """`eyJ` is also in names, such as AudreyJohansson. In a JWT it begins a JSON object."""
    at = 0
    for _ in range(_MOST_LOOKS):
        if (found := _JWT.search(text, at)) is None:
            return text
        at = found.start() + 1
        if _JSON_START.fullmatch(base64.urlsafe_b64decode(found[0][:16])):
            text = text[: found.start()] + MASK + text[found.end() :]
    return text[:at] + _JWT.sub(MASK, text[at:])


@lru_cache(maxsize=1_024)
def _names_a_secret(name: str) -> bool:
    return _SECRET_NAME.search(name) is not None
