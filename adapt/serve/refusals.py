"""Why a request is not served, in the form of OpenAI's errors."""

from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse

from adapt.errors import AdaptError


class Refusal(Exception):
    def __init__(self, status: int, code: str, message: str, parameter: str | None = None) -> None:
        super().__init__(message)
        self.status, self.code, self.parameter = status, code, parameter

    def described(self) -> dict[str, str | None]:
        kinds = {401: "authentication_error", 403: "permission_error", 429: "rate_limit_error"}
        kind = (
            "server_error"
            if self.status >= 500
            else kinds.get(self.status, "invalid_request_error")
        )
        message = str(self).encode(errors="replace").decode()
        return {"message": message, "type": kind, "param": self.parameter, "code": self.code}

    def response(self) -> JSONResponse:
        headers = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}
        return JSONResponse({"error": self.described()}, self.status, headers.get(self.status))


def refusal_of(error: Exception) -> Refusal:
    if isinstance(error, HTTPException) and isinstance(error.__cause__, Refusal):
        error = error.__cause__  # FastAPI wraps what is raised while it reads a body.
    if isinstance(error, Refusal):
        return error
    if isinstance(error, RequestValidationError | ValidationError):
        first = error.errors()[0]
        name = str(first["loc"][-1]) if first["loc"] else None
        return Refusal(400, "invalid_value", f"{name or 'The event'}: {first['msg']}", name)
    if isinstance(error, HTTPException):
        return Refusal(error.status_code, "invalid_request", str(error.detail))
    if isinstance(error, AdaptError):
        is_the_disks = isinstance(error.__cause__, OSError)
        return Refusal(507 if is_the_disks else 400, "invalid_request", str(error))
    return Refusal(500, "server_error", "The server failed. Its terminal says why.")
