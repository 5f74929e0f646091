"""The decision function beside two embeddable libraries, in one process, on rules that all three can state."""

import json
import random
import time
from collections.abc import Callable
from functools import partial

import casbin
import cedarpy

from bench.report import medians
from bench.rig import Rig, send_all
from projections.decision import decide
from projections.questions import ask
from tests.harness.api import running_node

_RULES = 1_000
_CASBIN_MODEL = """
[request_definition]
r = sub, obj, act
[policy_definition]
p = sub, obj, act
[role_definition]
g = _, _
[policy_effect]
e = some(where (p.eft == allow))
[matchers]
m = r.obj == p.obj && r.act == p.act && g(r.sub, p.sub)
"""

Question = tuple[str, str]


async def measure(rig: Rig) -> None:
    chance = random.Random(2031)
    group_of = {f"u{number}": f"g{number % 20}" for number in range(200)}
    rules = {f"t{number}": chance.choice(list(group_of.values())) for number in range(_RULES)}
    members = {group: user for user, group in group_of.items()}
    topics = chance.sample(list(rules), 200)
    questions = [(members[rules[t]] if n % 2 else chance.choice(list(group_of)), t) for n, t in enumerate(topics)]
    answers = [group_of[user] == rules[topic] for user, topic in questions]

    async def rate(answer_all: Callable[[list[Question]], list[bool]]) -> float:
        started, count = time.perf_counter(), 0
        while (took := time.perf_counter() - started) < 1:
            assert answer_all(questions) == answers
            count += len(questions)
        return count / took

    async with running_node(rig.database()) as api:
        app = await api.create_app()
        await send_all(
            app, ({"type": "add_member", "group": f"group:{g}", "member": f"user:{u}"} for u, g in group_of.items())
        )
        grant = {"type": "grant", "actions": ["publish"]}
        await send_all(app, ({**grant, "subject": f"group:{g}", "resource": f"topic:{t}"} for t, g in rules.items()))
        view = api.node.views.app(app.id)

    def ours(asked: list[Question]) -> list[bool]:
        return [decide(view, ask(f"user:{u}", "publish", f"topic:{t}"), time.time()) is not None for u, t in asked]

    sides = {"Grantlog": ours, "pycasbin": _casbin(rules, group_of), "cedarpy": _cedar(rules, group_of)}
    for name, value in (await medians(rig.rounds, {name: partial(rate, side) for name, side in sides.items()})).items():
        rig.report.figure(f"Decisions per second in process at {_RULES:,} rules, {name}", value)


def _casbin(rules: dict[str, str], group_of: dict[str, str]) -> Callable[[list[Question]], list[bool]]:
    """Its FastEnforcer, which indexes rules by object and action."""
    model = casbin.FastModel([1, 2])
    model.load_model_from_text(_CASBIN_MODEL)
    enforcer = casbin.FastEnforcer(model, cache_key_order=[1, 2])
    for topic, group in rules.items():
        enforcer.add_policy(group, topic, "publish")
    for user, group in group_of.items():
        enforcer.add_grouping_policy(user, group)
    return lambda asked: [enforcer.enforce(user, topic, "publish") for user, topic in asked]


def _cedar(rules: dict[str, str], group_of: dict[str, str]) -> Callable[[list[Question]], list[bool]]:
    """One policy, with each topic's ACL as an entity's attribute, parsed once and asked in batches."""
    policies = cedarpy.PolicySet.from_str("permit(principal, action, resource) when { principal in resource.acl };")

    def entity(type: str, id: str, parents: list[object], **attributes: object) -> dict[str, object]:
        return {"uid": {"type": type, "id": id}, "parents": parents, "attrs": attributes}

    users = [entity("User", user, [{"type": "Group", "id": group}]) for user, group in group_of.items()]
    topics = [entity("Topic", t, [], acl=[{"__entity": {"type": "Group", "id": g}}]) for t, g in rules.items()]
    entities = cedarpy.Entities.from_json_str(json.dumps(users + topics))

    def answer_all(asked: list[Question]) -> list[bool]:
        action = 'Action::"publish"'
        requests = [{"principal": f'User::"{u}"', "action": action, "resource": f'Topic::"{t}"'} for u, t in asked]
        return [result.allowed for result in cedarpy.is_authorized_batch(requests, policies, entities)]

    return answer_all
