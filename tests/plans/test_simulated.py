from service.cli.plan_text import PlanText
from tests.decision_log.rows import OtherNode, row
from tests.plans.files import applied, entry, grant, planned, resource


async def test_a_plan_says_what_it_would_have_done_to_recent_requests(api, clock):
    app = await api.create_app(decisions="all")
    await applied(app, grant("user:ann", "doc:1"))
    clock.advance(10)
    asked = {"action": "read", "resource": "doc:1"}
    rows = row(clock.now - 5, "user:ann", True, **asked, count=3), row(clock.now - 5, "user:bob", **asked)
    await OtherNode(api).write(*rows, last=True)
    file = resource("doc:1"), entry("user:bob", "doc:1")
    text = PlanText("demo", await planned(app, *file), str).for_terminal()
    assert "refused 3 requests from 1 user, and allowed 1 request from 1 user" in text
    assert "- refused: user:ann read doc:1 (3 requests)" in text
    assert "simulation" not in await planned(app, *file, simulate=False)
