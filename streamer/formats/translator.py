"""From a record's value to canonical auctions."""

from collections.abc import Mapping
from typing import Literal

from streamer.errors import UserError

LogFormat = Literal["tcpa", "openrtb", "prebid"]


class Translator:
    """Turns record values into JSON messages. Only the `tcpa` format is read so far."""

    def __init__(
        self,
        *,
        log_format: LogFormat = "tcpa",
        currency: str = "USD",
        campaign_key: str | None = None,
        pctr_source: str | None = None,
        pcvr_source: str | None = None,
        exchange_rates: Mapping[str, float] | None = None,
        registry: Mapping[str, str] | None = None,
    ) -> None:
        if log_format != "tcpa" or registry:
            raise UserError("only plain JSON in the tcpa format is supported")

    def unframe(self, value: bytes) -> bytes:
        return value

    def translate(self, value: bytes, default_time: float | None = None) -> list[bytes]:
        return [value]
