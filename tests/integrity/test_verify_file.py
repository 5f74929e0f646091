import io
import json

import pytest

from grantlog.integrity.chain import KeptHead
from grantlog.integrity.export import verify_export
from service.text_files.lines import unicode_lines
from tests.harness.processes import run_cli
from tests.integrity.story import as_lines, exported, rechained, rehashed, tell


@pytest.fixture
async def events(app, clock):
    await tell(app, clock)
    return [json.loads(line) for line in await exported(app)]


def fault(events, *heads):
    result = verify_export(as_lines(events), map(KeptHead.parse, heads))
    assert result.ok == (result.fault is None)
    return result.fault and (result.fault.kind, result.fault.position, result.fault.line)


def changed(value):
    return value[:-1] + ("1" if value.endswith("0") else "0") if isinstance(value, str) else [value]


def test_any_attribute_or_field_that_is_changed_dropped_or_added_is_found_on_its_line(events):
    assert fault(events) is None
    for index, event in enumerate(events):
        data = event["data"]
        forgeries = [{**event, name: changed(value)} for name, value in event.items()]
        forgeries += [{**event, name: None} for name in (*event, "extra", "subject")]
        forgeries += [{key: event[key] for key in event if key != name} for name in event]
        forgeries += [{**event, "data": {**data, name: changed(value)}} for name, value in data.items()]
        forgeries += [{**event, "data": {**data, "position": float(data["position"])}}]
        forgeries += [{**event, "data": {**data, "timestamp": 1}}, {**event, "hash": event["hash"].upper()}]
        for forged in forgeries:
            kind, _, line = fault([*events[:index], forged, *events[index + 1 :]])
            assert (kind, line) == ("altered", index + 1), forged


def test_a_key_given_twice_cannot_show_one_reader_another_subject(events):
    lines = as_lines(events)
    lines[1] = lines[1].replace('"data": {', '"data": {"subject": "user:eve", ')
    assert json.loads(lines[1]) == events[1]
    assert str(verify_export(lines).fault) == "line 2: this event was altered: it has 'subject' twice"


async def test_missing_moved_repeated_and_foreign_events_are_told_apart(events, api):
    other = (await api.get("/v1/apps/other/events")).ok()["events"]
    assert fault(events[1:]) == ("missing", 2, 1)
    assert fault(events[:2] + events[3:]) == ("missing", 4, 3)
    assert fault([]) == ("missing", None, None)
    assert fault([*events[:2], events[3], events[2], *events[4:]]) == ("reordered", 3, 3)
    assert fault([events[0], *events[2:], events[1]]) == ("reordered", 2, 2)
    assert fault(events[::-1]) == ("reordered", 1, 1)
    assert fault(events[:3] + events[2:]) == ("inserted", 3, 4)
    assert fault(events[:4] + other + events[4:]) == ("inserted", 5, 5)


def test_an_export_saved_in_a_code_page_says_so(events):
    saved = "\n".join(json.dumps(event, ensure_ascii=False) for event in events).encode("cp1252")
    assert "line 3: event 3 was altered: letters were lost" in str(
        verify_export(unicode_lines(io.BytesIO(saved))).fault
    )


def test_an_event_with_a_new_hash_breaks_the_link_after_it(events):
    events[1]["data"]["actions"] = ["write"]
    events[1] = rehashed(events[1])
    assert "or event 2 was altered" in verify_export(as_lines(events)).fault.detail


def test_time_cannot_run_backwards_even_in_a_sound_chain(events):
    events[7]["time"] = events[0]["time"]
    assert fault(rechained(events)) == ("reordered", 9, 8)


def test_only_a_kept_head_shows_a_cut_tail_or_a_rewritten_chain(events):
    head, earlier = events[-1]["hash"], events[3]["hash"]
    assert fault(events, head, earlier, f"4:{earlier.upper()}") is None
    assert fault(events[:-1]) is None
    assert fault(events[:-1], head) == ("head_not_found", None, None)
    assert fault(events[:-1], f"11:{head}") == ("cut_off", 11, None)
    events[1]["data"]["actions"] = ["write"]
    assert fault(rechained(events)) is None
    assert fault(rechained(events), earlier) == ("head_not_found", None, None)
    assert fault(rechained(events), f"4:{earlier}") == ("rewritten", 4, None)


async def test_the_command_line_needs_no_server(events, folder):
    text = "\n".join(as_lines(events))
    (folder / "log").write_text(text + "\n\n", "utf-8-sig", newline="\r\n")
    sound = await run_cli("verify", "log", cwd=folder)
    assert (sound.returncode, sound.stdout.split()[-1]) == (0, f"11:{events[-1]['hash']}")
    cut = await run_cli("verify", "-", cwd=folder, input=text[:-9])
    assert cut.returncode == 1
    assert "line 10: this is not a whole event" in cut.stdout
    mistyped = await run_cli("verify", "log", "--head", "abc", cwd=folder)
    assert (mistyped.returncode, mistyped.stdout) == (2, "")
