"""Checks that show a JWT which the server has seen before, beside the same checks by subject."""

import time
from dataclasses import replace

import jwt
import yaml
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from bench.checks import rates, single_checks, verify
from bench.report import say
from bench.rig import Rig
from bench.workload import Check

_ISSUER, _AUDIENCE = "https://id.example.org/realms/bench", "bench"


async def measure(rig: Rig) -> None:
    loaded = await rig.loaded(1_000_000)
    key = rsa.generate_private_key(65537, 2048)
    public = key.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo).decode()
    entry = {"issuer": _ISSUER, "audience": _AUDIENCE, "public_key": public, "groups_claim": "groups"}
    (rig.folder / "jwt.yaml").write_text(yaml.safe_dump({"apps": {"bench": {"jwt": [entry]}}}))

    checks = [check for check in loaded.checks if "subject" in check.body]
    users = {check.body["subject"]: check.principals for check in checks}
    say(f"Signing {len(users):,} JWTs")
    tokens = {user: _signed(key, user, principals) for user, principals in users.items()}

    def with_jwt(check: Check) -> Check:
        body = dict(check.body)
        body["token"] = tokens[body.pop("subject")]
        return check._replace(body=body)

    sides = {"plain": replace(loaded, checks=checks), "jwt": replace(loaded, checks=list(map(with_jwt, checks)))}
    url = rig.copy_of(loaded.database_url)
    async with rig.serving(url, "--config", "jwt.yaml") as (_, app):
        for side in sides.values():
            await verify(app, side)
        await rig.checkpointed(url, app)
        rate = await rates(rig, {name: single_checks(rig, app, side, name) for name, side in sides.items()})
    rig.report.ratio("Checks per second with a JWT seen before", rate["jwt"], "by subject", rate["plain"], least=0.8)


def _signed(key: rsa.RSAPrivateKey, user: str, principals: list[str]) -> str:
    """It claims two groups that the user is in anyway, so the right answers stay the same."""
    now, name = int(time.time()), user.removeprefix("user:")
    claims = {"iss": _ISSUER, "aud": _AUDIENCE, "sub": name, "iat": now - 60, "exp": now + 86_400}
    groups = [group.removeprefix("group:") for group in principals[1:3]]
    more = {"groups": groups, "email": f"{name}@example.org", "scope": "openid profile email"}
    return jwt.encode(claims | more, key, "RS256", {"kid": "bench"})
