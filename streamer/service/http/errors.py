"""Refusals. Each becomes a JSON object whose `error` names the cause."""


class Refusal(Exception):
    def __init__(self, status: int, cause: str) -> None:
        super().__init__(cause)
        self.status = status


class Unavailable(Refusal):
    """Worth asking again shortly."""

    def __init__(self, cause: str) -> None:
        super().__init__(503, cause)
