"""`grantlog check`."""

from collections.abc import Iterator, Mapping
from typing import Any

import click

from service.cli.access_text import origin, terms
from service.cli.client import Client, app_path, pass_client
from service.cli.contexts import context_option
from service.cli.output import print_json
from service.cli.questions import Asked, question_argument
from service.cli.times import POINT

_SEARCHES = {
    "cut_short": "the search for what ended it was cut short",
    "sampled": "a condition reads the time, so the past was only sampled",
}


@click.command()
@click.argument("app")
@question_argument
@click.option("--token", help="A token's value, or a JWT.")
@click.option("--explain", is_flag=True, help="Say why.")
@click.option("--encoded-slashes", is_flag=True, help="Take %2F in a path as part of its segment.")
@click.option("--at", type=POINT, help="Judge as things stood then.")
@context_option
@pass_client
def check(client: Client, app: str, question: Asked, encoded_slashes: bool, context: object, **options: object) -> None:
    """Ask whether a subject may do an action on a resource.

    Exit with 0 if allowed, 1 if denied and 2 on an error. Without SUBJECT, the caller has no identity.

    \b
      grantlog check demo user:ann publish topic:news --explain
    """
    body = {**question._asdict(), **options}
    if encoded_slashes:  # Sent only if set, since an older server refuses the field.
        body["encoded_slashes"] = True
    if context is not None:
        body["context"] = context
    report(question, client.request("POST", app_path(app, "check"), body), client.as_json)


def report(question: Asked, reply: Mapping[str, Any], as_json: bool) -> None:
    """Print a check's reply and exit with its status."""
    allowed = reply["allowed"] is True
    if as_json:
        print_json(reply)
    else:
        click.secho("allowed" if allowed else "denied", fg="green" if allowed else "red")
        for line in explained(reply["explanation"]) if "explanation" in reply else ():
            click.echo(f"  {line}")
    if not allowed:
        question.warn_if_mistyped()
    raise click.exceptions.Exit(0 if allowed else 1)


def explained(why: Mapping[str, Any]) -> Iterator[str]:
    yield why["reason"]
    if ended := why.get("ended"):
        yield f"ended: {ended['sentence']}" + (f" (position {ended['position']})" if "position" in ended else "")
    if why.get("history") in _SEARCHES:
        yield _SEARCHES[why["history"]]
    for miss in why.get("nearest", ()):
        yield f"nearest: {miss['sentence']}"
    if "error" in why:
        yield f"error: {why['error']}"
    yield from _chain(why)
    if "rule" in why:
        yield f"rule: {_rule(why['rule'])}"
    if "denied_by" in why:
        yield f"deny: {_rule(why['denied_by'], 'may not')}"
    if suspension := why.get("suspension"):
        yield f"suspended: {suspension['subject']} (position {suspension['position']}, by {suspension['actor']})"
    for judged in why.get("conditions", ()):
        outcome = judged["outcome"]
        if outcome == "error":
            outcome = f"lacks {judged['missing']}" if "missing" in judged else f"failed ({judged['detail']})"
        yield f"condition {outcome}" if "denied_by" in why else f"condition {outcome}: {_rule(judged['rule'])}"
    for rule in why.get("pending", ()):
        yield f"not started: {_rule(rule)}"
    if why.get("tried"):
        yield f"levels tried: {', '.join(why['tried'])}"
    for rule in why.get("expired", ()):
        yield f"expired: {_rule(rule)}"
    if "tree" in why:
        yield "tree:"
        yield from _indented(_tree(why["tree"]))


def _chain(why: Mapping[str, Any]) -> Iterator[str]:
    for link in why.get("chain", ()):
        made = f" ({origin(link)})" if "position" in link else ""
        made = " (claimed by the JWT)" if link.get("claimed") else made
        yield f"via: {link['member'] or 'no identity'} -> {link['group']}{terms(link)}{made}"


def _tree(branch: Mapping[str, Any], lead: str = "") -> Iterator[str]:
    yield f"{lead}[{branch['outcome']}] {_heading(branch)}"
    yield from _indented(_beneath(branch))


def _heading(branch: Mapping[str, Any]) -> str:
    match branch["kind"]:
        case "relation":
            defined = f" = {branch['expression']}" if "expression" in branch else ""
            return f"{branch['action']} of {branch['resource']}{defined}"
        case "rule":
            return _rule(branch["rule"]) if "rule" in branch else str(branch["detail"])
        case "and":
            return "all of"
        case "but_not":
            return "the first but not the second"
    return str(branch.get("expression", ""))


def _beneath(branch: Mapping[str, Any]) -> Iterator[str]:
    is_leaf = branch["kind"] == "rule"
    if "rule" in branch and not is_leaf:
        yield f"link: {_rule(branch['rule'])}"
    yield from _chain(branch)
    if "denied_by" in branch:
        yield f"deny: {_rule(branch['denied_by'], 'may not')}"
    elif "detail" in branch and ("rule" in branch or not is_leaf):
        yield f"because: {branch['detail']}"
    for number, each in enumerate(branch.get("branches", ())):
        yield from _tree(each, "but not " if number and branch["kind"] == "but_not" else "")
    if branch.get("truncated"):
        yield "(the rest is shown elsewhere, or is too long)"


def _indented(lines: Iterator[str]) -> Iterator[str]:
    return (f"  {line}" for line in lines)


def _rule(rule: Mapping[str, Any], verb: str = "may") -> str:
    if rule.get("typed"):
        what = f"{rule['subject']} is {rule['actions'][0]} of {rule['resource']}{terms(rule)}"
        return f"{what} ({origin(rule)})"
    tags = f" tagged {','.join(rule['tags'])}" if "tags" in rule else ""
    what = f"{rule['subject']} {verb} {','.join(rule['actions'])} {rule['resource']}{tags}{terms(rule)}"
    return f"{what} ({rule['level']} level, {origin(rule)})"
