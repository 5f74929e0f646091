import msgspec

from grantlog.rules_file.model import Case, Check, Entry, Member, Resource, Rule, RulesFile, Settings
from grantlog.rules_file.reader import read
from grantlog.rules_file.writer import write
from projections.decision import decide
from projections.questions import ask
from projections.rules_file.building import build

NOW = 1_900_000_000
PLANT = RulesFile(
    "plant",
    Settings(presence_suffix=True),
    "type user\n\ntype doc\n  relations\n    define viewer: [user]\n",
    groups={"group:sensors": ["thing:a", Member("thing:b", "2031-01-01T00:00:00Z")]},
    grants=[Rule("group:sensors", ["publish"], ["topic:plant/#", "topic:u/${thing}"], condition='context.ip != "no"')],
    denies=[Rule("anyone", ["*"], "topic:plant/keys")],
    resources={"doc:1": Resource(entries=[Entry("user:ann", "viewer")]), "box:1": Resource(tags=["no", "1.10"])},
    tests=[Case("t", ["user:ann viewer doc:1"], [Check(action="viewer", resource="doc:1")], {"qos": 1, "v": "010"})],
)


def test_a_file_reads_back_as_it_was_written_and_travels_as_json():
    assert read(write(PLANT, {(): "from\nacl", ("grants", 0): "line 3"})).rules == PLANT
    assert msgspec.json.decode(msgspec.json.encode(PLANT), type=RulesFile) == PLANT


def test_a_file_builds_an_app():
    app = build(PLANT, NOW).app
    assert decide(app, ask("thing:b", "publish", "topic:plant/a", context={"ip": "x"}), NOW)
    assert not decide(app, ask("thing:b", "publish", "topic:plant/keys", context={"ip": "x"}), NOW)
    assert decide(app, ask("user:ann", "viewer", "doc:1"), NOW)
