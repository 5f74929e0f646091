"""However a view is made, it holds what applying each event in turn gives, and so do its indexes."""

import random
from itertools import count

import pytest

from grantlog.aggregates.client_token import ClientToken
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.resource import CreatedResource
from grantlog.aggregates.scoped_rule import Terms
from grantlog.catalog import AGGREGATES, EVENT_TYPES
from grantlog.domain.refusals import Unavailable
from grantlog.names.levels import reach_of
from grantlog.scheduling import freeing
from projections import pacing
from projections.pacing import results
from projections.past import rewinding
from projections.past.log_ranges import fold
from projections.past.rewinding import DATED, is_quicker_than_replay, rewind, rewound
from projections.queries.what_can import all_access
from projections.views import checkpoint_format, loading, snapshots, tables
from projections.views.all_apps import Views
from projections.views.app_view import AppView
from projections.views.checkpoint_format import Checkpoint, empty_views, load_part
from projections.views.copies import copy_of, dismantle, fork_of
from projections.views.loading import WHOLE, replay
from projections.views.resource_order import listing_key
from tests.dialects.callers import ORG, Easemob
from tests.harness.api import all_facts, eventually
from tests.harness.cluster import tamper
from tests.harness.processes import ROOT
from tests.plans.files import deny, entry, grant, member, resource, schema
from tests.plans.pairs import DOCS, SCHEMAS, USERS, files_of
from tests.released.dump import load
from tests.released.stage import stage_for
from tests.timekeeping.test_clocks import YEAR, recorded


@pytest.fixture(autouse=True)
def small_pages(monkeypatch):
    for module, name in (rewinding, "_PAGE"), (snapshots, "_AT_ONCE"), (tables, "_BATCH"):
        monkeypatch.setattr(module, name, 3)
    monkeypatch.setattr(checkpoint_format, "_FACTS_PER_PART", 7)
    monkeypatch.setattr(rewinding, "_WINDOW", 40)
    monkeypatch.setattr(loading, "_PAGE", 25)


def contents(view, now=None):
    facts = {(kind, it.key): it for kind, table in view.tables.items() for it in table.values()}
    assert len(facts) == rewinding.size_of(view)
    pages = [
        sorted(rules.around(it, "", "", 1000), key=listing_key)
        for rules in (view.grants, view.denies)
        for it in (None, "token")
    ]
    held = {
        (type(table), subject): set(table.find("subject", subject))
        for table in (view.grants, view.denies, view.entries)
        for subject in table.distinct("subject")
    }
    return view.position, facts, pages, held, now and list(results(all_access(view, now)))


async def compare(node, app, every=1, answers=True):
    """With the plain replay, at every so many of the app's events. Returns the types of event that it met."""
    await eventually(lambda: not node.views.due(node.now(), 1))
    store, live, plain, expected = node.store, node.views.apps[app], AppView(app), {}
    events = [it.event() for it in await store.read(app, 0, 10_000, live.position)]
    for number, event in enumerate(events):
        if type(event) in WHOLE:
            assert event.evolve(None) == event.evolve(plain.facts(event.FACT).get(event.key))
        plain.apply(event)
        if number % every == 0:
            now = event.timestamp.timestamp() if answers else None
            expected[event.position] = contents(plain)
            past = await rewound(store, live, event.position)
            copy = await pacing.finish(fork_of(past))
            assert contents(past, now) == (whole := contents(plain, now))
            await pacing.collect(dismantle(past))
            assert contents(copy, now) == whole
    moved = AppView(app)
    for position in random.Random(1).sample(sorted(expected), min(len(expected), 6)):
        await (rewind if position < moved.position else fold)(store, moved, position)
        assert contents(moved) == expected[position]
    await replay(store, started := Views())
    assert contents(started.apps[app]) == contents(plain)
    return {it.TOPIC for it in events}


async def test_on_every_event_type_of_the_release(database_url):
    release = ROOT / "tests/released/format-1"
    load(database_url, release / "database.sql")
    async with stage_for(database_url, release / "reopened.jsonl") as stage:
        node = stage.api.node
        for app in node.views.apps:
            await compare(node, app, every=3, answers=False)


async def test_on_random_histories_with_denies_schemas_and_deadlines(api, clock):
    seen = set()
    for seed in range(4):
        app, chance = await api.create_app(f"seed-{seed}"), random.Random(seed)
        for turn in range(3):
            commands = [it for file in files_of(10 * seed + turn)[:2] for it in file]
            for it in chance.sample(commands, 6):
                if removal := {"grant": "revoke", "deny": "remove_deny"}.get(it["type"]):
                    names = {name: it[name] for name in ("subject", "resource", "tags") if name in it}
                    commands += [{**it, "ttl": 5}, {"type": removal, **names, "actions": it["actions"][:1]}]
            commands.append({"type": "update_resource", "resource": chance.choice(DOCS), "tags": ["y"]})
            commands.append({"type": "delete_subject", "subject": chance.choice(USERS)})
            (await app.send(*commands, atomic=False)).ok()
            clock.advance(10)
        seen |= await compare(api.node, app.id, every=11)
    assert seen >= {"deny.removed", "schema.set", "acl.tuple_put", "grant.set_on_terms", "resource.updated"}


async def test_with_derived_facts_and_a_corrected_clock(api, clock):
    app = await api.create_app(org=ORG)
    await Easemob.of(app)
    [first] = api.node.views.apps[app.id].facts(ClientToken).values()
    clock.advance(100)
    clock.advance(YEAR)
    await recorded(app, "token.expired")
    await app.run("issue_token", subject="user:ann", ttl=60)
    await app.grant("user:ann", "read", "doc:1", ttl=60)
    clock.advance(-YEAR)
    await recorded(app, "grant.rescheduled")
    await Easemob.of(app)
    assert api.node.views.apps[app.id].facts(ClientToken).get(first.id) is None
    assert await compare(api.node, app.id) >= {"clock.corrected", "token.rescheduled"}


async def test_while_the_live_view_changes_at_every_pause(app, monkeypatch):
    docs, node, numbers = [f"doc:{n}" for n in range(8)], app.api.node, count()
    made = [it for doc in docs for it in (resource(doc), grant("user:a", doc), entry("user:b", doc))]
    (await app.send(*made, member("group:g", "user:a"))).ok()
    live = node.views.apps[app.id]
    expected = contents(live)

    async def change():
        doc = docs[next(numbers) * 3 % 8]
        # Each last entry is taken out and put back on trial.
        (await app.send({"type": "delete_subject", "subject": "user:b"}, dry_run=True)).ok()
        (await app.send({"type": "revoke", "subject": "user:a", "resource": doc}, deny("user:c", doc))).ok()
        (await app.send(grant("user:a", docs[next(numbers) % 8]))).ok()

    monkeypatch.setattr(pacing, "SLICE_SECONDS", -1)
    monkeypatch.setattr(pacing, "pause", change)
    monkeypatch.setattr(rewinding, "_put_back", _at_once(rewinding._put_back))
    assert contents(await rewound(node.store, live, live.position)) == expected
    assert next(numbers) > 20


def changing(seed):
    """Gives a function that changes one random fact in each of some views."""
    chance, positions = random.Random(seed), count(1)

    def change(*views):
        subject = chance.choice(["user:a", "user:b", "group:g", "token:t", "token:u"])
        resource, position = chance.choice([*DOCS, "doc", "topic:a/#", "path:/a/*"]), next(positions)
        tags = chance.choice([None, ("x",), ("x", "y")]) if resource == "doc" else None
        rule = subject, resource, ("read",), reach_of(resource, tags is not None), position, "admin", None, tags
        terms = Terms(None, chance.choice(["true", "false"]), False) if seed % 2 and position % 3 else None
        facts = [
            GrantRule(*rule, terms=terms),
            DenyRule(*rule, terms=terms),
            EntryRule(resource, "read", subject, False, position, "admin", terms=None if position % 4 else ""),
            CreatedResource(chance.choice(DOCS), ("x",), {}, 0, 0, position, "admin"),
        ]
        fact, goes = chance.choice(facts), chance.random() < 0.5
        for view in views:
            view.facts(type(fact)).put(fact.key, None if goes else fact)

    return change


def layout(view):
    """As `contents`, with what checks remember. Each call fills that again."""
    reaching = [[dict(it) for it in view.grants.reaching.get(doc) or reach(view, doc)] for doc in DOCS]
    resources = {it.key: it for it in view.resources.values()}
    return contents(view)[2:], resources, set(view.entries.values()), rewinding.size_of(view), reaching


def reach(view, doc):
    return view.grants.find_reaching("doc", doc.partition(":")[2], doc, ())


@pytest.mark.parametrize("seed", range(10))
def test_a_copy_and_a_checkpoint_are_of_the_first_step_whatever_changes_at_the_others(seed):
    change, views, copies = changing(seed), Views(), []
    live = views.apps["app"] = AppView("app", views.journal)
    for _ in range(200):
        change(live)
    expected, checkpoint = layout(live), Checkpoint(views)

    def copying():
        copies.append((yield from copy_of(live)))

    for _ in copying():
        change(live)
        change(live)
    loaded = empty_views(checkpoint.header)
    for part in checkpoint.parts():
        load_part(loaded, part)
        change(live)
    assert layout(copies[0]) == layout(loaded.apps["app"]) == expected != layout(live)
    assert not any(table.watchers for table in live.tables.values())
    for table in copies[0].tables.values():
        for fact in list(table.values()):
            table.put(fact.key, None)
    for rules in copies[0].grants, copies[0].denies:
        assert not (rules.groups or rules.on_tags or [*rules.distinct("condition"), *rules.distinct("subject")])


@pytest.mark.parametrize("seed", range(4))
async def test_a_view_and_its_fork_change_and_end_apart(seed, monkeypatch):
    for module in tables, freeing:
        monkeypatch.setattr(module, "SMALL", 3)
    change, (view, plain, plain_fork) = changing(seed), (AppView("app") for _ in range(3))
    for _ in range(200):
        change(view, plain, plain_fork)
    fork = await pacing.finish(fork_of(view))
    for _ in range(30):
        change(view, plain)
        change(fork, plain_fork)
        assert (layout(view), layout(fork)) == (layout(plain), layout(plain_fork))
    await pacing.collect(dismantle(view))
    assert layout(fork) == layout(plain_fork)


def _at_once(steps):
    return lambda *arguments: results(iter(list(steps(*arguments))))


async def test_only_what_has_changed_since_is_read(app, monkeypatch):
    (await app.send(schema(SCHEMAS[0]), *(grant(f"user:{n}", "topic:a") for n in range(100)))).ok()
    middle, node = await app.position() - 50, app.api.node
    await app.run("revoke", subject="user:1", resource="topic:a")
    await app.run("revoke", subject="user:99", resource="topic:a")
    decoded, decode = [], rewinding.Record.event
    monkeypatch.setattr(rewinding.Record, "event", lambda it: decoded.append(it.position) or decode(it))
    assert len((await app.get("grants", at=middle, limit=100)).ok()["grants"]) == 50
    assert decoded == [4]
    assert not await is_quicker_than_replay(node.store, node.views.apps[app.id], 10)


def test_a_kind_without_events_is_dated_or_follows_another():
    derived = set(AGGREGATES) - {it.FACT for it in EVENT_TYPES.values()}
    assert derived <= DATED | set(rewinding._ALONG.values())


async def test_a_start_keeps_deadlines_and_the_head_of_each_app(api, app, clock):
    other = await api.create_app("other")
    for number in range(30):
        await (app, other)[number % 2].grant("user:a", "read", f"doc:{number % 7}", ttl=100 + number)
    await replay(api.node.store, started := Views())
    live = api.node.views
    assert all_facts(started) == all_facts(live)
    assert list(started.expiring()) == list(live.expiring())
    assert (started.read_to, started.last_seconds) == (live.read_to, live.last_seconds)
    assert [started.head_of(it) for it in live.apps] == [live.head_of(it) for it in live.apps]


@pytest.mark.parametrize(
    "damage",
    [
        "DELETE FROM grantlog_events WHERE notification_id = 26",
        "UPDATE grantlog_events SET previous_hash = hash WHERE notification_id = 26",
        "UPDATE grantlog_events SET topic = 'grant.unheard_of' WHERE notification_id = 26",
    ],
)
async def test_a_start_stops_at_a_damaged_event(app, database_url, damage):
    (await app.send(*(grant(f"user:{n}", "doc:1") for n in range(30)))).ok()
    tamper(database_url, damage)
    with pytest.raises(Unavailable, match="event 26 cannot be applied"):
        await replay(app.api.node.store, views := Views())
    assert views.broken
