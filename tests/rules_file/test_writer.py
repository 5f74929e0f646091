from random import Random

import msgspec
import yaml

from grantlog.rules_file.model import Case, Check, Entry, Member, Resource, Rule, RulesFile, Settings
from grantlog.rules_file.reader import read
from grantlog.rules_file.writer import write
from tests.harness.searches import share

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


WORDS = [
    *" #:,-[]{}*&!|>'\"\\\t\n\r?%@~\0é😀\x85\xa0\u2028\ufeff",
    "no",
    "null",
    "1.10",
    "a",
    "doc:1",
    "<<",
    "k" * 1_100,
]


def test_any_text_is_read_back_here_and_by_another_reader():
    for seed in range(share(200)):
        random = Random(seed)

        def word(random=random):
            return "".join(random.choices(WORDS, k=random.randint(0, 4)))

        file = RulesFile(
            word(),
            schema=random.choice([word(), f"a{word()}\n{word()}b\n"]),
            groups={word(): [word(), Member(word(), word())]},
            grants=[Rule(word(), [word()], [word(), word()], [], word(), note=word())],
            resources={word(): Resource([word()], {word(): word()}, [], [Entry(word(), word())]), "doc:0": Resource()},
            tests=[Case(word(), [word()], context={word(): [word(), 1.5, -3, None, True, {word(): 2**70}]})],
        )
        text = write(file, {(): word(), ("grants", 0): word() + "\nname: other", ("groups",): word()})
        assert read(text.encode()).rules == file, seed
        assert yaml.load(text, yaml.CSafeLoader) == msgspec.to_builtins(file), seed


def test_a_file_without_rules_says_that_it_means_none():
    assert read(write(RulesFile("none"))).rules == RulesFile("none")
