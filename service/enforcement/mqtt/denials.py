"""Why the gate turns a client away."""

from grantlog.domain.refusals import Forbidden


class Denied(Forbidden):
    code = "denied"


class Decided(Denied):
    """A denial of the decision function's, which has been recorded."""


class LoginEnded(Forbidden):
    code = "login_ended"

    def __init__(self) -> None:
        super().__init__("this client has no login that stands; it must connect again")


class SessionRevoked(Forbidden):
    code = "session_revoked"

    def __init__(self) -> None:
        super().__init__("this client ID's session may hold a subscription that this client is not allowed")


class OtherClientId(Forbidden):
    code = "other_client_id"

    def __init__(self) -> None:
        super().__init__("this subject may use one client ID, and this is not it; an operator can release the subject")
