"""The refusals that OpenFGA's clients tell apart, under its codes. Any other `Invalid` is a `validation_error`."""

from grantlog.domain.refusals import Conflict, Invalid, NotFound


class Coded(Invalid):
    """Its `code` is OpenFGA's own."""


class ModelNotFound(Coded):
    code = "authorization_model_not_found"

    def __init__(self) -> None:
        super().__init__("authorization_model_id", "the store has no such model")


class NoModel(Coded):
    code = "latest_authorization_model_not_found"

    def __init__(self) -> None:
        super().__init__("store_id", "there is no such store, or it has no model")


class InvalidModel(Coded):
    code = "invalid_authorization_model"


class TooDeep(Coded):
    code = "authorization_model_resolution_too_complex"


class TypeNotFound(Coded):
    code = "type_not_found"


class RelationNotFound(Coded):
    code = "relation_not_found"


class InvalidTuple(Coded):
    code = "invalid_tuple"


class EmptyWrite(Coded):
    code = "invalid_write_input"


class RepeatedTuple(Coded):
    code = "cannot_allow_duplicate_tuples_in_one_request"


class WriteFailed(Coded):
    code = "write_failed_due_to_invalid_input"


class TooMany(Coded):
    code = "exceeded_entity_limit"


class InvalidToken(Coded):
    code = "invalid_continuation_token"

    def __init__(self) -> None:
        super().__init__("continuation_token", "must be that of an earlier page of this listing")


class TokenOfOtherType(Coded):
    code = "query_string_type_continuation_token_mismatch"


class InvalidPageSize(Coded):
    code = "page_size_invalid"


class InvalidStartTime(Coded):
    code = "invalid_start_time"


class StoreNotFound(NotFound):
    code = "store_id_not_found"

    def __init__(self) -> None:
        super().__init__("there is no such store")


class StoreInUse(Conflict):
    code = "failed_precondition"
