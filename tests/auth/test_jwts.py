"""JWTs as tokens in checks."""

import base64
import hashlib
import hmac
import json

import jwt
import pytest
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from grantlog.timekeeping.clock import format_time
from service import wiring
from service.auth.issuers.key_sets import REFRESH
from service.auth.jwts import Jwts
from service.config import Config
from service.runtime.startup import CannotStart
from tests.harness.api import bearer
from tests.harness.issuer import down, jwk_of, new_key, running_issuer


@pytest.fixture
async def issuer(clock):
    async with running_issuer(clock) as running:
        yield running


@pytest.fixture
async def api(start_node, issuer):
    return await start_node(apps={"demo": {"jwt": [issuer.settings()]}})


async def judged(app, token, resource="doc:1", subject=None, action="read", **fields):
    """The explanation with `allowed` in it, once every way of asking agrees."""
    asked = {"subject": subject, "action": action, "resource": resource, "token": token, **fields}
    reply = (await app.post("check", asked | {"explain": True})).ok()
    assert (await app.post("check", asked)).ok()["allowed"] == reply["allowed"]
    assert (await app.post("checks", {"checks": [asked]})).ok()["results"] == [{"allowed": reply["allowed"]}]
    past = (await app.post("check", asked | {"at": format_time(app.api.node.now()), "explain": True})).ok()
    assert (past["allowed"], past["explanation"]) == (reply["allowed"], reply["explanation"])
    return reply["explanation"] | {"allowed": reply["allowed"]}


async def allows(*arguments, **fields):
    return (await judged(*arguments, **fields))["allowed"]


async def test_a_jwt_is_its_subject_in_the_groups_that_it_claims(app, issuer):
    await app.grant("user:ann", "read", "doc:1")
    await app.grant("authenticated", "read", "path:/users/${user}")
    await app.grant("role:reader", "read", "doc:2")
    await app.run("add_member", group="role:reader", member="group:staff")
    ann, bob = issuer.sign(padding="x" * 8_000), issuer.sign("bob", groups=["staff"])
    assert await allows(app, ann) and await allows(app, ann, subject="user:ann")
    assert await allows(app, ann, "path:/users/ann") and not await allows(app, bob, "path:/users/ann")
    assert not await allows(app, bob) and not await allows(app, ann, "doc:2")

    found = await judged(app, bob, "doc:2")
    assert found["allowed"] and found["reason"].endswith("group:staff comes from a claim of the JWT")
    assert found["chain"][0] == {"member": "user:bob", "group": "group:staff", "claimed": True}
    assert found["chain"][1]["group"] == "role:reader" and "claimed" not in found["chain"][1]
    assert not await app.allows("user:bob", "read", "doc:2") and not await allows(app, issuer.sign("bob"), "doc:2")

    for subject in ("user:ann", "anyone", f"token:{(await app.run('issue_token', subject='user:ann'))['id']}"):
        found = await judged(app, bob, "doc:2", subject)
        assert not found["allowed"] and found["reason"].endswith("it is someone else's")


async def test_a_deny_on_a_claimed_group_binds(app, issuer):
    await app.grant("user:ann", "read", "doc:1")
    await app.run("add_member", group="group:outside", member="group:temps")
    await app.run("deny", subject="group:outside", actions=["read"], resource="doc")
    found = await judged(app, issuer.sign(groups="temps"))
    assert not found["allowed"] and found["chain"][0]["claimed"] and found["denied_by"]["subject"] == "group:outside"
    assert await allows(app, issuer.sign())


def by_hand(header, claims, secret=None):
    """What no library agrees to sign."""

    def encoded(raw):
        return base64.urlsafe_b64encode(raw).decode().rstrip("=")

    signed = ".".join(encoded(json.dumps(part).encode()) for part in (header, claims))
    return f"{signed}.{encoded(hmac.digest(secret, signed.encode(), hashlib.sha256)) if secret else ''}"


async def test_a_bad_jwt_gets_what_a_dead_token_gets(start_node, issuer, clock):
    async with running_issuer(clock) as other, running_issuer(clock) as stranger:
        api = await start_node(apps={"demo": {"jwt": [issuer.settings()]}, "other": {"jwt": [other.settings()]}})
        app, other_app = await api.create_app(), await api.create_app("other")
        for subject in ("user:ann", "authenticated", "role:guest", "group:staff"):
            await app.grant(subject, "read", "doc:1")
        await app.grant("anyone", "read", "doc:open")
        await other_app.grant("user:ann", "read", "doc:1")
        foreign, good = other.sign(), issuer.sign(groups=["staff"])
        assert await allows(other_app, foreign) and await allows(app, good)

        now, claims, own = clock(), issuer.claims(), stranger.keys[stranger.kid]
        public = issuer.keys[issuer.kid].public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)
        header, _, signature = issuer.sign("bob").split(".")
        bad = {
            "forged": (issuer.sign(key=own), "no key"),
            "altered": (f"{header}.{good.split('.')[1]}.{signature}", "no key"),
            "signature cut off": (good.rpartition(".")[0] + ".", "no key"),
            "unsigned": (jwt.encode(claims, None, "none"), "algorithm"),
            "unsigned, in capitals": (by_hand({"alg": "NONE"}, claims), "algorithm"),
            "no algorithm": (by_hand({"alg": ["ES256"]}, claims), "algorithm"),
            "public key as secret": (by_hand({"alg": "HS256", "kid": issuer.kid}, claims, public), "algorithm"),
            "jku": (issuer.sign(key=own, header={"kid": stranger.kid, "jku": f"{stranger.url}/keys"}), "no key"),
            "x5u": (issuer.sign(key=own, header={"x5u": f"{stranger.url}/certificate"}), "no key"),
            "jwk": (issuer.sign(key=own, header={"jwk": jwk_of(own)}), "no key"),
            "crit": (issuer.sign(header={"crit": ["more"], "more": 1}), "malformed"),
            "expired": (issuer.sign(exp=now), "expired"),
            "no exp": (issuer.sign(exp=None), "no exp"),
            "exp as text": (issuer.sign(exp=str(int(now) + 60)), "exp is not a time"),
            "endless": (issuer.sign(exp=float("inf")), "exp is not a time"),
            "exp that is no number": (issuer.sign(exp=float("nan")), "exp is not a time"),
            "early": (issuer.sign(nbf=now + 2), "not valid yet"),
            "issued in the future": (issuer.sign(iat=now + 2), "not valid yet"),
            "wrong audience": (issuer.sign(aud=["another"]), "audience"),
            "no audience": (issuer.sign(aud=None), "audience"),
            "unknown issuer": (stranger.sign(), "issuer"),
            "another app's issuer": (foreign, "issuer"),
            "another app's key": (other.sign(iss=issuer.url), "no key"),
            "no subject": (issuer.sign(None), "no sub"),
            "wildcard": (issuer.sign("*"), "wildcard"),
            "userset": (issuer.sign("ann#friend"), "wildcard"),
            "reserved": (issuer.sign("Me"), "reserved"),
            "two lines": (issuer.sign("ann\nbob"), "control"),
            "subject that is a list": (issuer.sign(["ann"]), "text"),
            "group that is a userset": (issuer.sign(groups=["staff", "staff#member"]), "wildcard"),
            "group that is an object": (issuer.sign(groups=["staff", {}]), "text"),
            "groups held back": (issuer.sign(_claim_names={"groups": "src1"}), "left out"),
            "groups only hinted at": (issuer.sign(hasgroups=True), "left out"),
            "NUL": (issuer.sign(scope="admin\0x"), "NUL"),
            "huge": (issuer.sign(padding="x" * 16_000), "longer"),
            "no JWT": ("a.é\n.c", "malformed"),
        }
        for name, (token, fault) in bad.items():
            found = await judged(app, token)
            assert not found["allowed"] and fault in found["reason"].partition("counts for nothing: ")[2], name
            assert await app.allows(None, "read", "doc:open", token=token), name
        assert stranger.requests == []
        assert not await allows(await api.create_app("plain"), good)


async def test_a_claim_names_nothing_but_a_user_and_groups(app, issuer):
    for subject in ("role:admin", "role:guest", "thing:lamp", "group:staff"):
        await app.grant(subject, "read", "doc:1")
    for name in ("role:admin", "admin", "guest", "thing:lamp", "group:staff", "anyone"):
        assert not await allows(app, issuer.sign(name, groups=[name]))


async def test_a_jwt_is_no_credential_for_the_api(app, issuer):
    await app.run("create_resource", resource="doc:1", owners=["user:ann"])
    auth = bearer(issuer.sign(groups=["admin"]))
    entry = {"subject": "user:bob", "action": "read", "resource": "doc:1"}
    assert await app.refused("put_entry", auth, **entry) == (401, "unauthenticated")
    assert (await app.check("user:ann", "read", "doc:1", auth=auth)).status == 401


async def test_beside_a_jwt_conditions_see_no_claims_but_its_own(app, issuer, clock):
    await app.grant("anyone", "read", "doc:1", condition="context.claims.plan == 'gold' && context.ip == 'here'")
    here, given = {"ip": "here"}, {"ip": "here", "claims": {"plan": "gold"}}
    gold = issuer.sign(plan="gold")
    assert await allows(app, gold, context=here) and await allows(app, None, context=given)
    assert await allows(app, gold, context=here | {"claims": {"plan": "tin"}})
    for token in (issuer.sign(plan="tin"), issuer.sign(), issuer.sign(plan="gold", key=new_key()), "a.b.c"):
        assert not await allows(app, token, context=given)
    assert not await allows(app, gold, subject="user:bob", context=given)
    await app.run("revoke_tokens", subject="user:ann")
    assert not await allows(app, gold, context=given)


SCHEMA = """
type user
type group
  relations
    define banned: [user]
    define member: %s
type doc
  relations
    define blocked: [group#member]
    define own: [user, group]
    define read: [user:*, group#member] but not blocked
    define both: own and read
    define paid: [user with gold]
condition gold(claims: map<any>) { claims.plan == "gold" }
"""


@pytest.mark.parametrize("member", ["[user, group#member]", "[user, group#member] but not banned"])
async def test_a_schema_takes_a_claimed_group_as_a_membership(app, issuer, member):
    await app.run("set_schema", schema=SCHEMA % member)
    await app.run("add_member", group="group:all", member="group:staff")
    for subject, action, resource in [
        ("group:all#member", "read", "doc:1"),
        ("group:temps#member", "blocked", "doc:1"),
        ("user:ann", "own", "doc:1"),
        ("group:staff", "own", "doc:2"),
        ("user:bob", "banned", "group:staff"),
    ]:
        await app.run("put_entry", subject=subject, action=action, resource=resource)
    await app.run("put_entry", subject="user:ann", action="paid", resource="doc:1", condition="gold")
    await app.grant("group:staff", "read", "doc:3")
    await app.grant("user:ann", "read", "topic:${client}")
    staff = issuer.sign(groups=["staff"], plan="gold")

    found = await judged(app, staff)
    assert found["allowed"] and found["chain"][0] == {"member": "user:ann", "group": "group:staff", "claimed": True}
    assert await allows(app, staff, "group:all", action="member") and await allows(app, staff, "doc:3")
    assert not await allows(app, issuer.sign()) and not await allows(app, issuer.sign(groups=["staff", "temps"]))
    assert not await allows(app, staff, "doc:2", action="own"), "a member of a group is not that group"
    assert not await allows(app, staff, "topic:any")
    assert await allows(app, staff, action="paid")
    assert not await allows(app, issuer.sign(plan="tin"), action="paid", context={"claims": {"plan": "gold"}})
    for resource in ("doc:1", "doc:3"):
        assert await allows(app, issuer.sign("bob", groups=["staff"]), resource) == ("banned" not in member)

    subject = {"type": "user", "id": "ann", "properties": {"token": staff}}
    asked = {"subject": subject, "action": {"name": "both"}, "resource": {"type": "doc"}}
    assert (await app.post("access/v1/search/resource", asked)).ok()["results"] == [{"type": "doc", "id": "1"}]

    await app.run("deny", subject="group:all", actions=["read"], resource="doc:3")
    assert not await allows(app, staff, "doc:3")


async def test_a_claim_makes_no_membership_that_the_schema_does_not_admit(app, issuer):
    await app.run("set_schema", schema=SCHEMA % "[group]")
    await app.run("put_entry", subject="group:staff#member", action="read", resource="doc:1")
    assert not await allows(app, issuer.sign(groups=["staff"]))


async def test_a_suspension_holds_a_jwt_for_its_duration(app, issuer):
    await app.grant("anyone", "read", "doc:1")
    token = issuer.sign()
    await app.run("suspend_subject", subject="user:ann")
    assert (await judged(app, token))["reason"] == "user:ann is suspended"
    await app.run("resume_subject", subject="user:ann")
    assert await allows(app, token)


@pytest.mark.parametrize("command", ["revoke_tokens", "delete_subject"])
async def test_a_revocation_reaches_every_jwt_that_could_have_worked(app, issuer, clock, start_node, command):
    await app.grant("group:staff", "read", "doc:1")
    now = int(clock())
    earlier = [issuer.sign(groups=["staff"], iat=iat) for iat in (now - 60, now, now + 1, None)]
    assert [await app.allows(None, "read", "doc:1", token=token) for token in earlier] == [True] * 4
    before = await app.position()

    unconfigured = app.on(await start_node())
    await unconfigured.run(command, subject="user:ann")
    assert (await app.types(before))[0] == "jwt.revoked"
    clock.advance(2)
    (await app.post("revert", {"transaction": before + 1})).ok()
    (await app.post("restore", {"at": before})).ok()

    restarted = app.on(await start_node(apps={"demo": {"jwt": [issuer.settings()]}}))
    for node in (app, restarted):
        for token in earlier:
            assert f"revoked at position {before + 1}" in (await judged(node, token))["reason"]
            assert await node.allows(None, "read", "doc:1", token=token, at=before)
        assert await allows(node, issuer.sign(groups=["staff"]))
        assert await allows(node, issuer.sign("bob", groups=["staff"], iat=None))


async def test_the_log_says_once_that_an_app_takes_jwts(start_node, issuer):
    app = await (await start_node()).create_app()
    await app.run("revoke_tokens", subject="user:ann")
    assert await app.types() == ["app.created"]
    settings = {"jwt": [issuer.settings()]}
    for _ in range(2):
        api = await start_node(apps={"demo": settings, "later": settings})
        await app.on(api).run("revoke_tokens", subject="user:ann")
    assert await app.types() == ["app.created", "jwt.enabled", "jwt.revoked", "jwt.revoked"]

    later = await app.api.create_app("later")
    await later.grant("user:ann", "read", "doc:1")
    assert await later.on(api).allows(None, "read", "doc:1", token=issuer.sign())
    assert (await later.types())[-1] == "jwt.enabled"


async def test_the_past_judges_a_jwt_by_its_times_then(app, issuer, clock):
    await app.grant("user:ann", "read", "doc:1")
    granted = await app.position()
    old = issuer.sign(exp=clock() + 60)
    clock.advance(60)
    assert await app.allows(None, "read", "doc:1", token=old, at=granted) and not await allows(app, old)
    assert not await app.allows(None, "read", "doc:1", token=issuer.sign(), at=granted)


async def test_what_is_remembered_ends_with_its_deadline_or_its_key(api, app, issuer, clock):
    await app.grant("user:ann", "read", "doc:1")
    brief, old = issuer.sign(exp=clock() + 60), issuer.sign()
    assert await allows(app, brief) and await allows(app, old)
    issuer.rotate()
    new = issuer.sign()
    assert await allows(app, new) and await allows(app, old)

    remembered = api.node.part(Jwts)
    [keys] = remembered.key_sets("demo")
    issuer.instead = down
    clock.advance(REFRESH)
    await keys.refresh()
    assert not await allows(app, brief) and await allows(app, old)

    issuer.instead = None
    del issuer.keys["key-1"]
    await keys.refresh()
    assert not await allows(app, old) and await allows(app, new)
    assert len(remembered.remembered.entries) == 3
    remembered.forget_dead()
    assert len(remembered.remembered.entries) == 1


async def test_only_so_many_are_remembered(api, app, issuer):
    await app.grant("authenticated", "read", "doc:1")
    tokens = [issuer.sign(f"user-{number:02}") for number in range(30)]
    cache = api.node.part(Jwts).remembered
    assert await allows(app, tokens[0])
    cache.most = 5 * cache.bytes
    checks = [{"action": "read", "resource": "doc:1", "token": token} for token in tokens]
    for _ in range(2):
        assert (await app.post("checks", {"checks": checks})).ok()["results"] == [{"allowed": True}] * 30
    assert len(cache.entries) == 5


async def test_each_entry_says_what_its_claims_stand_for(start_node, issuer):
    entries = [
        issuer.settings(audience=["fleet", "plant"], kind="thing", subject_claim="serial"),
        issuer.settings(subject_claim="email", groups_claim="realm_access.roles"),
        *({"issuer": "us", "audience": "shop", "secret": letter * 32} for letter in "ab"),
    ]
    app = await (await start_node(apps={"demo": {"jwt": entries}})).create_app()
    for subject in ("thing:7", "user:ann@example.org", "group:staff", "user:ann"):
        await app.grant(subject, "read", "doc:1")
    for token, subject in [
        (issuer.sign(aud="plant", serial=7), "thing:7"),
        (issuer.sign(email="ann@example.org"), "user:ann@example.org"),
        (issuer.sign(email="ann@example.org", email_verified=False), None),
        (issuer.sign(email="bob@example.org", realm_access={"roles": ["staff"]}), "group:staff"),
        (issuer.sign(email="bob@example.org", groups=["staff"]), None),
        (issuer.sign(iss="us", key="a" * 32, algorithm="HS256"), "user:ann"),
        (issuer.sign(iss="us", key="b" * 32, algorithm="HS256"), "user:ann"),
        (issuer.sign(iss="us", key="c" * 32, algorithm="HS256"), None),
    ]:
        assert (await judged(app, token)).get("rule", {}).get("subject") == subject
    assert issuer.fetches == 1


@pytest.mark.parametrize(
    ("entry", "complaint"),
    [
        ({"issuer": "https://id.invalid"}, "audience"),
        ({"issuer": "https://id.invalid", "audience": []}, "audience"),
        ({"issuer": "us", "audience": "shop"}, "issuer must be an https URL"),
        ({"issuer": "us", "audience": "shop", "secret": "hush"}, "32 bytes"),
        ({"issuer": "us", "audience": "shop", "secret": "hush" * 8, "kind": "role"}, "kind"),
    ],
)
def test_a_wrong_entry_stops_the_start(entry, complaint):
    with pytest.raises(CannotStart, match=rf"apps\.demo[:.].*{complaint}") as failure:
        wiring.validate(Config(apps={"demo": {"jwt": [entry]}}))
    assert "hush" not in str(failure.value)


async def test_a_named_subject_sheds_no_deny_by_showing_a_bad_jwt(api, app, issuer, clock):
    await app.grant("user:ann", "read", "doc:1")
    await app.run("deny", subject="group:temps", actions=["read"], resource="doc")
    login = await app.run("issue_token", subject="user:ann")
    assert await allows(app, issuer.sign(), subject="user:ann")
    for token in [
        issuer.sign(groups=["temps"], exp=clock()),
        issuer.sign(groups=["temps", "c#"]),
        issuer.sign(groups=["temps"], key=new_key()),
        issuer.sign("bob"),
    ]:
        for subject in ("user:ann", f"token:{login['id']}"):
            found = await judged(app, token, subject=subject)
            assert not found["allowed"] and found["reason"].startswith("a subject is named beside a bad JWT; the JWT")
        ann = {"type": "user", "id": "ann", "properties": {"token": token}}
        asked = {"subject": ann, "action": {"name": "read"}, "resource": {"type": "doc", "id": "1"}}
        assert (await app.post("access/v1/evaluation", asked)).ok() == {"decision": False}
        assert (await app.post("access/v1/search/resource", asked)).ok()["results"] == []

    plain = await api.create_app("plain")
    await plain.grant("user:ann", "read", "doc:1")
    assert await allows(plain, issuer.sign(), subject="user:ann"), "where none is taken, it is any unknown token"
