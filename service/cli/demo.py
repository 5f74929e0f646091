"""`grantlog demo`."""

import json
import shlex

import click

from service.cli.client import Client, Refused, app_path, pass_client
from service.cli.demo_story import BEN, NEW_TOKEN, SENSOR, STORY, TEMPERATURE, VALVE
from service.cli.output import print_json
from service.cli.root import Failure


@click.command()
@click.argument("app", default="sample-iot")
@pass_client
def demo(client: Client, app: str) -> None:
    """Fill an app with a small IoT example to explore. APP must be new or unused, and is sample-iot by default."""
    console = f"{client.url}/console/#/apps/{app}/overview"
    if not _claim(client, app):
        raise Failure(
            f"the app {app} is in use already, so nothing was changed. Open it at {console}\n"
            "For a fresh example, name another app: grantlog demo NAME"
        )
    position = _tell_story(client, app)
    if client.as_json:
        print_json({"app": app, "console": console, "position": position})
        return
    key = client.folder.admin_key_file
    sensor, valve = (shlex.join([app, SENSOR, "publish", resource]) for resource in (TEMPERATURE, VALVE))
    click.echo(f"""\
Filled {app} with sample data: two sites, five sensors, a team and its roles.

Open the console, and sign in with the admin key{f" from {key}" if key.exists() else ""}:
  {console}

Or try these:
  grantlog check {sensor}
  grantlog check {valve} --explain
  grantlog check {app} {BEN} publish {VALVE} --explain
  grantlog grant {valve} --reason "just trying"

To see webhooks arrive, with a server that has --allow-hook-network 127.0.0.1/32:
  grantlog listen {app}""")


def _claim(client: Client, app: str) -> bool:
    """Whether the app is new or has had no change, so that sample rules never mix with real ones."""
    try:
        client.request("POST", "/v1/apps", {"id": app})
    except Refused as refused:
        if refused.problem.get("code") != "app_exists":
            raise
        return len(client.request("GET", app_path(app, "events"), query={"limit": 2})["events"]) == 1
    return True


def _tell_story(client: Client, app: str) -> int:
    """Sends each step as its own actor, whose credential is then forgotten. Returns the last position."""
    credentials: dict[str, dict[str, str]] = {"admin": {}}
    token, position = "", 0
    for step in STORY:
        commands = [{**it, "subject": token} if it.get("subject") == NEW_TOKEN else it for it in step.commands]
        body = {"commands": commands, "reason": step.reason, "on_behalf_of": step.on_behalf_of}
        with client.open("POST", app_path(app, "commands"), body, headers=credentials[step.actor]) as response:
            reply = json.load(response)
        position = reply["position"]
        for command, result in zip(commands, reply["results"], strict=True):
            if command["type"] == "issue_key":
                credentials[f"key:{command['name']}"] = {"Authorization": f"Bearer {result['key']}"}
            elif command["type"] == "issue_token":
                token = f"token:{result['id']}"
                credentials[command.get("subject", token)] = {"Authorization": f"Bearer {result['token']}"}
    return position
