"""Suspending a subject, and letting it back."""

from grantlog import names
from grantlog.aggregates.suspension import SUSPENDABLE, Suspension
from grantlog.domain.command import Command, Result
from grantlog.domain.transaction import Transaction


class SuspendSubject(Command, frozen=True, tag="suspend_subject"):
    """Make the checks, tokens and logins of a user, thing or token fail, until it is resumed. It loses nothing."""

    subject: str

    def execute(self, tx: Transaction) -> Result:
        with tx.change(Suspension, tx.subject(self.subject, kinds=SUSPENDABLE)) as suspension:
            suspension.suspend()
        return {}


class ResumeSubject(Command, frozen=True, tag="resume_subject"):
    """End a suspension. The result says whether there was one."""

    subject: str

    def execute(self, tx: Transaction) -> Result:
        with tx.change(Suspension, names.subject(self.subject, kinds=SUSPENDABLE)) as suspension:
            resumed = suspension.state is not None
            suspension.end(None)
        return {"resumed": resumed}
