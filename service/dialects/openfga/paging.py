"""`page_size` and `continuation_token`."""

from typing import Any

import msgspec

from grantlog.domain.refusals import Invalid
from grantlog.openfga import limits
from grantlog.openfga.refusals import InvalidPageSize, InvalidToken
from service.http.paging import read_cursor, write_cursor


class Page(msgspec.Struct, kw_only=True):
    page_size: int | None = None
    continuation_token: str | None = None

    @property
    def size(self) -> int:
        if self.page_size is not None and not 1 <= self.page_size <= limits.PAGE:
            raise InvalidPageSize("page_size", f"must be from 1 to {limits.PAGE}")
        return self.page_size or limits.USUAL_PAGE

    def place(self, listing: str, kind: Any) -> Any:
        """What `token` was given for this listing, or None on the first page."""
        if not self.continuation_token:
            return None
        if len(self.continuation_token) > limits.TOKEN_BYTES:
            raise InvalidToken
        try:
            issued_for, place = read_cursor(self.continuation_token, tuple[str, kind])
        except Invalid:
            raise InvalidToken from None
        if issued_for != listing:
            raise InvalidToken
        return place


def token(listing: str, place: object) -> str:
    return write_cursor((listing, place))
