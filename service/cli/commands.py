"""The top command, which names every other."""

import click

from service.cli import (
    access,
    acl,
    apps,
    backup,
    check,
    clock,
    convert,
    decisions,
    demo,
    dump,
    erasure,
    event_types,
    export,
    importing,
    listen,
    log,
    login,
    plans,
    replay,
    review,
    rotation,
    rules,
    schema,
    serve,
    subjects,
    testing,
    undo,
    unused,
    verify,
    webhooks,
)
from service.cli.root import Root

_SECTIONS = {
    "Start": [serve.serve, demo.demo, apps.apps, apps.keys, login.login, login.logout, login.sessions],
    "Ask": [check.check, access.who_can, access.what_can],
    "Rules": [
        rules.grant,
        rules.revoke,
        rules.list_grants,
        rules.deny,
        rules.remove_deny,
        rules.list_denies,
        acl.resources,
        acl.acl,
        schema.schema,
        apps.trigger,
    ],
    "Subjects": [
        subjects.members,
        subjects.subjects,
        subjects.tokens,
        subjects.suspend,
        subjects.resume,
        subjects.list_suspensions,
    ],
    "Files": [
        testing.run_file_tests,
        plans.plan,
        plans.apply,
        dump.dump,
        dump.rules_schema,
        convert.convert,
        importing.import_file,
    ],
    "Audit and undo": [
        log.log,
        access.diff,
        decisions.decisions,
        review.review,
        unused.unused,
        undo.revert,
        undo.restore,
        verify.verify,
        export.export,
        replay.replay,
    ],
    "Events": [webhooks.webhooks, listen.listen, webhooks.kafka, event_types.event_types],
    "Operate": [backup.backups, rotation.rotate_encryption_key, erasure.erase_decisions, clock.accept_clock],
}


@click.group(
    cls=Root, sections=_SECTIONS, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(package_name="grantlog")
def cli() -> None:
    """Access control in which every change is an event.

    Client commands find the server by GRANTLOG_URL and GRANTLOG_KEY, or else through the local data folder.
    After `grantlog login` they need no key.

    To begin, run `grantlog serve`, and beside it `grantlog demo`. Any command takes -h.
    """
