"""Access, its changes and the rules behind it, in words and tables."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import click

from service.cli.output import cell, one_line, print_table, to_second


def print_preview(diff: Mapping[str, Any]) -> None:
    if diff["changes"] or not diff["truncated"]:
        print_changes(diff["changes"])
    if diff["truncated"]:
        click.echo("The diff was cut short: more access may change than is shown.")


def print_simulation(simulation: Mapping[str, Any] | None) -> None:
    if simulation is None:
        return
    click.echo(simulation["summary"])
    if samples := [(name, it) for name in ("refused", "allowed") for it in simulation[name]["samples"]]:
        print_table(
            ["would_be", "requests", "subject", "action", "resource", "last"],
            (
                [to, it["count"], it["subject"] or "-", it["action"], it["resource"], to_second(it["time"])]
                for to, it in samples
            ),
        )
    for note in simulation["notes"]:
        click.echo(f"Note: {note}")


def print_changes(changes: Sequence[Mapping[str, Any]]) -> None:
    if changes:
        rows = ([each["change"] + " in part" * each.get("partial", False), *_access(each)] for each in changes)
        _print_with_limits(["change", "subject", "action", "resource", "through"], rows, changes)
    else:
        click.echo("No access changes.")


def print_access(found: Sequence[Mapping[str, Any]]) -> None:
    """With who gave each, where the listing says so."""
    columns = ["subject", "action", "resource", "why"]
    if any("given" in it for it in found):
        _print_with_limits([*columns, "given_by"], ([*_access(it), deed(it.get("given"))] for it in found), found)
    else:
        _print_with_limits(columns, map(_access, found), found)


def print_periods(found: Sequence[Mapping[str, Any]]) -> None:
    def row(period: Mapping[str, Any]) -> list[str]:
        began, ended = period.get("began"), period.get("ended")
        times = to_second(began["time"]) if began else "(earlier)", to_second(ended["time"]) if ended else "(still)"
        ended_by = deed(ended) or "the clock" if ended else ""
        return [period["subject"], *times, why(period), deed(period.get("given")), ended_by]

    _print_with_limits(["subject", "from", "to", "why", "given_by", "ended_by"], map(row, found), found)


def doer(done: Mapping[str, Any]) -> str:
    return f"{done['actor']} for {done['on_behalf_of']}" if done.get("on_behalf_of") else str(done["actor"])


def deed(done: Mapping[str, Any] | None) -> str:
    """Who did it and why, if anyone did."""
    if done is None or "actor" not in done:
        return ""
    reason = f": {done['reason']}" if "reason" in done else ""
    return f"{doer(done)}{reason} (position {done['position']})"


def _access(access: Mapping[str, Any]) -> list[str]:
    return [access["subject"], access["action"], reach(access), why(access)]


def _print_with_limits(columns: list[str], rows: Iterable[list[str]], found: Sequence[Mapping[str, Any]]) -> None:
    if any(limits := list(map(limits_of, found))):
        columns, rows = [*columns, "limits"], ([*row, limit] for row, limit in zip(rows, limits, strict=True))
    print_table(columns, rows)


def limits_of(access: Mapping[str, Any]) -> str:
    """What keeps listed access from holding always, for everyone and everything that it names."""
    limits = []
    if access.get("conditional"):
        limits.append(f"conditional: {one_line(access['condition'])}" if access.get("condition") else "conditional")
    limits += (f"except {exception(rule)}" for rule in access.get("except", ()))
    if suspended := access.get("suspended"):
        limits.append(f"except the suspended {', '.join(suspended)}")
    if excluded := access.get("excluded"):
        limits.append(f"except the excluded {', '.join(excluded)}")
    if access.get("more_exceptions"):
        limits.append("and more exceptions")
    return "; ".join(limits)


def exception(deny: Mapping[str, Any]) -> str:
    tags = f" tagged {','.join(deny['tags'])}" if "tags" in deny else ""
    return f"{deny['subject']} on {deny['resource']}{tags}{terms(deny)}"


def terms(rule: Mapping[str, Any]) -> str:
    """When a rule counts, as words to follow it."""
    words = ("from", "starts_at"), ("until", "expires_at"), ("if", "condition")
    stored = f"({cell(rule['context'])})" if rule.get("condition") and rule.get("context") else ""
    return "".join(f" {word} {one_line(rule[field])}" for word, field in words if rule.get(field)) + stored


def rules_file(made: Mapping[str, Any]) -> str:
    """The file that manages a rule, or what an event changes."""
    if "rules_file" not in made:
        return ""
    return f"{'drift from ' if made.get('drift') else ''}file {made['rules_file']}"


def origin(made: Mapping[str, Any]) -> str:
    """Of a rule or a membership."""
    return ", ".join(filter(None, (f"position {made['position']}", f"by {made['actor']}", rules_file(made))))


def deadline_of(access: Mapping[str, Any]) -> str | None:
    """When its rule ends, or before that a membership that leads to it."""
    parts = access.get("rule", {}), *access.get("chain", ())
    return min((part["expires_at"] for part in parts if "expires_at" in part), default=None)


def reach(access: Mapping[str, Any]) -> str:
    if "tags" in access:
        return f"{access['resource']} (all tagged {','.join(access['tags'])})"
    if not access.get("pattern"):
        return str(access["resource"])
    note = "all" if ":" not in access["resource"] else "pattern, any case" if "ignore_case" in access else "pattern"
    return f"{access['resource']} ({note})"


def why(access: Mapping[str, Any]) -> str:
    if (rule := access.get("rule")) is None:
        return str(access["reason"])
    way = [access["holder"]] if "holder" in access else []
    way += [link["group"] for link in access["chain"]]
    via = f" via {' > '.join(way)}" if way else ""
    until = f" until {deadline}" if (deadline := deadline_of(access)) else ""
    kind = "entry" if rule["level"] == "acl" else "grant"
    if rule.get("typed"):
        kind = f"{rule['actions'][0]} {kind}"
    return f"{kind} on {rule['resource']}{via}{until} ({origin(rule)})"
