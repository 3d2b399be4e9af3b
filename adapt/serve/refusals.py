"""Why a request is not served, in the form of OpenAI's errors."""

from starlette.responses import JSONResponse


class Refusal(Exception):
    def __init__(self, status: int, code: str, message: str, parameter: str | None = None) -> None:
        super().__init__(message)
        self.status, self.code, self.parameter = status, code, parameter

    def response(self) -> JSONResponse:
        kinds = {401: "authentication_error", 403: "permission_error", 429: "rate_limit_error"}
        kind = (
            "server_error"
            if self.status >= 500
            else kinds.get(self.status, "invalid_request_error")
        )
        message = str(self).encode(errors="replace").decode()
        error = {"message": message, "type": kind, "param": self.parameter, "code": self.code}
        headers = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}
        return JSONResponse({"error": error}, self.status, headers.get(self.status))
