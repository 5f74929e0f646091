import re
from pathlib import Path
from urllib.parse import unquote

import pytest
import yaml

from grantlog.timekeeping.clock import format_time
from tests.enforcement.path_spellings import SPELLINGS_OF_ADMIN_KEYS
from tests.harness.api import ADMIN, basic, bearer

DOCKER = Path(__file__).parents[2] / "docker"


@pytest.fixture
async def token(app):
    await app.grant("authenticated", "get,put", "path:/users/${user}/**")
    await app.grant("anyone", "get", "path:/public/**")
    return await app.run("issue_token", subject="user:ann", ttl=60)


@pytest.fixture
def forward(app, key, token):
    async def forward(method, uri, auth=bearer(token["token"]), key=key, more=(), api=app.api, route=""):  # noqa: B008
        named = {"X-Forwarded-Method": method, "X-Forwarded-Uri": uri, "Authorization": auth, "X-Grantlog-Key": key}
        headers = [*((name, value) for name, value in named.items() if value is not None), *more]
        async with api.session.get(f"{api.url}{app.path}/forward-auth{route}", headers=headers) as response:
            assert ("WWW-Authenticate" in response.headers) == (response.status == 401)
            assert ("X-Grantlog-Subject" in response.headers) == (response.status == 200)
            forward.reason = unquote(response.headers.get("X-Grantlog-Reason", ""))
            assert response.status == 200 or forward.reason.endswith((await response.json())["detail"])
            return response.headers.get("X-Grantlog-Subject", response.status)

    return forward


async def test_the_method_and_the_path_decide(forward):
    for method in ("GET", "HEAD", "PUT"):
        assert await forward(method, "/users/ann/a?next=/../b;c") == "user:ann"
    assert await forward("DELETE", "/users/ann/a") == 403
    assert await forward("GET", "/users/bob/a") == 403
    assert await forward("GET", "/users/ann/a", auth=None) == 401
    assert await forward("GET", "/public/a", auth=None) == "anyone"


async def test_a_request_that_could_be_read_two_ways_is_forbidden(forward):
    for uri in ("/users/ann/../bob", "/users/ann/%2e%2e/bob", "/users/ann//a", "users/ann", "", None, "/" + "a" * 8189):
        assert await forward("GET", uri) == 403
    for method in ("", None, "get", "GET,PUT", "MANAGE_ACL"):
        assert await forward(method, "/users/ann/a") == 403
    for name, value in [("X-Forwarded-Uri", "/admin"), ("X-Forwarded-Method", "DELETE"), ("X-Grantlog-Key", "x")]:
        assert await forward("GET", "/users/ann/a", more=[(name, value)]) == 403
    original = [("X-Original-URI", "/public/a"), ("X-Original-Method", "GET")]
    assert await forward("GET", "/admin", more=original) == await forward(None, None, more=original) == 403


async def test_only_a_live_token_of_the_app_is_an_end_user(api, app, key, token, app_token, forward, clock):
    foreign = await (await api.create_app("other")).run("issue_token", subject="user:ann")
    revoked = await app.run("issue_token", subject="user:ann")
    await app.run("revoke_token", id=revoked["id"])
    await app.grant("role:guest", "get", "path:/sign-up")
    await app.grant("authenticated", "get", "path:/members")
    assert await forward("GET", "/sign-up", auth=None) == "anyone"
    clock.advance(60)
    values = key, app.secret, app_token["token"], foreign["token"], revoked["token"], token["token"], token["id"], ""
    for auth in (*map(bearer, values), ADMIN, app.basic, basic("ann", "the API's own"), "AWS4-HMAC-SHA256 a=b"):
        assert await forward("GET", "/public/a", auth=auth) == "anyone"
        for path in ("/users/ann/a", "/users/anyone/a", "/members", "/sign-up"):
            assert await forward("GET", path, auth=auth) == 401
            assert "not a live token" in forward.reason


@pytest.mark.parametrize("route", ["", "/encoded-slashes"])
async def test_an_ambiguous_path_is_refused_with_its_cause(app, token, forward, route):
    causes = {
        "a dot segment": ["..", "./a", "%2e%2e/a", "..%2fa", "a%2F..%2F..%2Fb", "a%2f."],
        "a doubled slash": ["/a", "%2fa", "a%2f%2fb", "a%2f/b"],
        "a backslash": ["a\\b", "a%5cb"],
        "a ';'": ["a;b", "a%3Bb"],
        "a '#'": ["a#b"],
        "a '%' without two hex digits": ["%zz", "a%", "%%2f"],
        "not UTF-8": ["%c0%ae", "%c3%2f%a9"],
        "control character": ["a%00", "a%0d%0a"],
        "encoded twice": ["a%252fb", "%252e%252e", "a%25%32%46b"],
        "an encoded slash": [] if route else ["a%2fb", "a%2Fb"],
    }
    for cause, tails in causes.items():
        for path in (f"/public/{tail}" for tail in tails):
            assert await forward("GET", path, route=route) == 403 and cause in forward.reason, path
            assert await forward("GET", path, auth=None, route=route) == 401 and cause in forward.reason, path
            options = {"encoded_slashes": True} if route else {}
            reply = (await app.check("user:ann", "get", f"path:{path}", explain=True, **options)).ok()
            assert not reply["allowed"] and cause in reply["explanation"]["reason"], path
    assert await forward("GET", "/admin", route=route) == 403 and "no rule allows this" in forward.reason


async def test_an_encoded_slash_is_one_character_of_its_segment(app, forward):
    for pattern in (
        "/one/*",
        "/exact/a%2fb",
        "/two/a/b",
        "/char/a?b",
        "/chars/a???b",
        "/end/*Fb",
        "/in/*%*",
        "/sub/a/**",
    ):
        await app.grant("anyone", "get", f"path:{pattern}")
    await app.grant("anyone", "get", "path:/case/A%2FB", ignore_case=True)
    await app.grant("authenticated", "get", "path:/tail/*${user}")
    allowed = ["/one/a%2Fb", "/exact/a%2Fb", "/exact/%61%2fb", "/char/a%2fb", "/case/a%2fb", "/sub/a/b%2fc"]
    denied = ["/one%2Fa", "/exact/a/b", "/two/a%2Fb", "/chars/a%2Fb", "/end/a%2Fb", "/in/a%2Fb", "/sub/a%2Fb"]
    cases = [("user:ann", path, path in allowed) for path in allowed + denied] + [
        ("user:ann", "/users/ann%2Fa", False),
        ("user:a/b", "/users/a%2Fb/c", True),
        ("user:a/b", "/users/a/b/c", False),
        ("user:a%2Fb", "/users/a%2Fb/c", False),
        ("user:Fb", "/tail/a%2Fb", False),
    ]
    for subject, path, expected in cases:
        auth = bearer((await app.run("issue_token", subject=subject))["token"])
        assert (await forward("GET", path, auth=auth, route="/encoded-slashes") != 403) == expected, (subject, path)
        assert await forward("GET", path, auth=auth, route="?encoded_slashes=true") == 403
        asked = {"subject": subject, "action": "get", "resource": f"path:{path}", "encoded_slashes": True}
        for more in ({}, {"explain": True}, {"at": await app.position()}):
            assert (await app.post("check", asked | more)).ok()["allowed"] == expected
        results = (await app.post("checks", {"checks": [asked, asked | {"encoded_slashes": False}]})).ok()["results"]
        assert [each["allowed"] for each in results] == [expected, False]


async def test_the_command_line_asks_about_encoded_slashes(token, cli):
    asking = "check", "demo", "get", "path:/public/a%2fb", "--explain"
    assert "encoded slash" in (await cli(*asking)).stdout
    assert (await cli(*asking, "--encoded-slashes")).stdout.startswith("allowed")


async def test_headers_that_a_gateway_passes_on_do_no_harm(forward):
    for header in (("Content-Encoding", "br"), ("Content-Encoding", "zstd"), ("Cookie", "a=" + "b" * 9_000)):
        assert await forward("GET", "/public/a", more=[header]) == "user:ann"


async def test_the_gateway_needs_its_own_key(app, key, token, forward):
    for wrong in (None, "", "wrong", token["token"]):
        assert await forward("GET", "/public/a", key=wrong) == 403
    assert await forward("GET", "/public/a", key=None, auth=bearer(key)) == 403
    for right in (key, bearer(key), app.secret, app.basic):
        assert await forward("GET", "/public/a", key=right) == "user:ann"


async def test_the_subject_header_is_safe_for_any_name(app, forward):
    for subject in ("user:张三", "user: a b ", "user:%41", 'thing:a,b;"c"\u2028', "user:ann@example.com"):
        issued = await app.run("issue_token", subject=subject)
        header = await forward("GET", "/public/a", auth=bearer(issued["token"]))
        assert re.fullmatch(r"[\w:@.%]+", header, re.ASCII) and unquote(header) == subject
    bare = await app.run("issue_token")
    assert await forward("GET", "/public/a", auth=bearer(bare["token"])) == f"token:{bare['id']}"


async def test_without_the_database_nothing_passes(forward, start_node, proxy, database_url):
    api = await start_node(proxy.url(database_url))
    proxy.refusing = True
    proxy.cut()
    assert await forward("GET", "/public/a", api=api) == 503


def traefik():
    http = yaml.safe_load((DOCKER / "traefik/grantlog.yaml").read_text())["http"]
    add, ask, remove = (http["middlewares"][name] for name in http["routers"]["api"]["middlewares"])
    [(name, value)] = add["headers"]["customRequestHeaders"].items()
    ask = ask["forwardAuth"]
    assert remove["headers"]["customRequestHeaders"][name] == "" and ask["trustForwardHeader"] is False
    assert ask["authRequestHeaders"] == ["Authorization", name]
    # Traefik removes each of the client's headers that this matches, as Go spells it, and then copies Grantlog's.
    for spelling in ("X-Grantlog-Subject", "X_grantlog_subject", "X-Grantlog_subject", "X.grantlog.subject"):
        assert re.search(ask["authResponseHeadersRegex"], spelling)
    return ask["address"].removeprefix("http://grantlog:8080"), name, value, ask["authResponseHeaders"][0]


def caddy():
    text = (DOCKER / "caddy/Caddyfile").read_text()
    return re.search(r"\turi (\S+)\s+header_up (\S+) (\S+)\s+copy_headers (\S+)", text).groups()


@pytest.mark.parametrize("gateway", [traefik, caddy])
async def test_the_request_of_a_shipped_configuration(api, app, key, token, gateway):
    elsewhere = 'context.host != "api.example.com" || context.ip != "192.0.2.1"'
    await app.run("deny", subject="anyone", actions=["*"], resource="path", condition=elsewhere)
    path, name, value, copied = gateway()
    headers = {
        name: value.replace("GRANTLOG_CHECK_KEY", key),
        "X-Forwarded-Method": "PUT",
        "X-Forwarded-Uri": "/users/ann/a?b=c",
        "X-Forwarded-Host": "api.example.com",
        "X-Forwarded-Proto": "https",
        "X-Forwarded-For": "192.0.2.1",
    }
    reply = await api.get(path, auth=bearer(token["token"]), headers=headers)
    assert (reply.status, reply.headers[copied]) == (200, "user:ann")
    assert (await api.get(path, auth=None, headers=headers)).status == 401


async def deny(app, subject, actions, resource, **fields):
    await app.run("deny", subject=subject, actions=actions.split(","), resource=resource, **fields)


@pytest.mark.parametrize("route", ["", "/encoded-slashes"])
@pytest.mark.parametrize("denied", ["/admin/keys", "/Admin/keys/", "/admin/keys/**", "/*/k?ys", "tags"])
async def test_no_spelling_of_a_path_passes_a_deny(app, forward, route, denied):
    await app.grant("anyone", "get", "path")
    if denied == "tags":
        await app.run("create_resource", resource="path:/admin/keys", tags=["secret"])
        await deny(app, "user:ann", "get", "path", tags=["secret"])
    else:
        await deny(app, "user:ann", "get", f"path:{denied}")
    assert [uri for uri in SPELLINGS_OF_ADMIN_KEYS if await forward("GET", uri, route=route) != 403] == []
    for uri in ("/admin", "/admin/keyset", "/admin/a%3fkeys", "/a/admin/keys", "/a?/admin/keys"):
        assert await forward("GET", uri, route=route) == "user:ann", uri


async def test_a_deny_of_get_or_of_head_refuses_head(app, forward):
    for action in ("get", "GET", "head", "HEAD"):
        await deny(app, "anyone", action, f"path:/public/{action.lower()}/{action.isupper()}")
        uri = f"/public/{action.lower()}/{action.isupper()}/"
        assert await forward("HEAD", uri) == 403
        assert await forward("GET", uri) == (403 if action.lower() == "get" else "user:ann")


async def test_a_refusal_names_the_deny(app, forward):
    await deny(app, "user:ann", "*", "path:/public/a")
    assert await forward("GET", "/public/a") == 403 and "a deny for user:ann on path:/public/a" in forward.reason
    await deny(app, "role:guest", "get", "path:/public/b", condition='context.ip == "192.0.2.1"')
    for auth in (None, bearer("dead"), basic("api", "its own")):
        assert await forward("GET", "/public/b", auth=auth) == 401
        assert "a deny for role:guest" in forward.reason and "lacks context.ip" in forward.reason
    assert await forward("GET", "/public/b") == "user:ann"


async def test_the_suspended_do_not_pass_as_anyone(app, token, forward):
    bare = await app.run("issue_token")
    for subject, shown in (("user:ann", token), (f"token:{token['id']}", token), (f"token:{bare['id']}", bare)):
        await app.run("suspend_subject", subject=subject)
        assert await forward("GET", "/public/a", auth=bearer(shown["token"])) == 403
        assert f"{subject} is suspended" in forward.reason
        await app.run("resume_subject", subject=subject)
        assert await forward("GET", "/public/a", auth=bearer(shown["token"])) in ("user:ann", subject)


async def test_rules_start_and_end_by_the_clock(app, forward, clock):
    await app.grant("user:ann", "get", "path:/later", starts_at=format_time(clock() + 10))
    await deny(app, "user:ann", "get", "path:/later", starts_at=format_time(clock() + 20), ttl=10)
    for expected in (403, "user:ann", 403, "user:ann"):
        assert await forward("GET", "/later") == expected
        clock.advance(11)


@pytest.mark.parametrize(
    ("header", "name", "spellings"),
    [
        (
            "X-Forwarded-Host",
            "host",
            {
                "api.example.com": ["api.example.com", "API.Example.COM.:8443", "api.example.com:"],
                "2001:db8::1": ["[2001:DB8:0::1]", "[2001:db8::1]:80"],
                None: ["", ".", "a..", "a, b", "a:b", "a@b", "a/b", "ä.example", "%61.example", "[a]", "a" * 64],
            },
        ),
        (
            "X-Forwarded-For",
            "ip",
            {
                "192.0.2.1": ["192.0.2.1:80", "::ffff:192.0.2.1", "[::FFFF:c000:201]:80", "10.0.0.1, x,192.0.2.1"],
                "fe80::1": ["FE80:0::1", "fe80::1%eth0", "[fe80::1]", "[fe80::1]:80"],
                None: ["", "unix:", "unknown", "192.0.2.1,", "192.0.2.01", "192.0.2", "192.0.2.1, x"],
            },
        ),
    ],
)
async def test_the_context_has_one_spelling_and_only_on_its_routes(app, forward, header, name, spellings):
    for number, (value, sent) in enumerate(spellings.items()):
        condition = f'context.{name} == "{value}"' if value else f"!has(context.{name})"
        await app.grant("anyone", "get", f"path:/{number}", condition=condition)
        for each in sent:
            for route in ("/context", "/encoded-slashes/context"):
                assert await forward("GET", f"/{number}", more=[(header, each)], route=route) == "user:ann", each
    true = header, next(iter(spellings))
    for route in ("", "/encoded-slashes", "?context=true", "?/context"):
        assert await forward("GET", "/0", more=[true], route=route) == 403
    assert await forward("GET", "/public/a", more=[true, true], route="/context") == 403
    assert await forward("GET", "/public/a", more=[true, true]) == "user:ann"
