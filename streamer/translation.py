"""Turning a batch of records, in the format that the settings name, into the core's messages."""

from collections.abc import Sequence
from typing import NamedTuple

from streamer.formats import FormatError, Kind, Translator
from streamer.settings import Settings
from tcpa_core.ingest.decoding import Rejection


class Translated(NamedTuple):
    messages: Sequence[bytes]
    places: Sequence[int]  # of each message's record in the batch; one record may hold several auctions
    rejections: list[Rejection]


class BatchTranslator:
    def __init__(self, settings: Settings) -> None:
        registry = {
            "url": settings.registry_url,
            "basic.auth.user.info": settings.registry_auth,
            "ssl.ca.location": settings.registry_ca_file,
        }
        self._native = settings.log_format == "tcpa"
        self._translator = Translator(
            log_format=settings.log_format,
            currency=settings.currency.upper(),
            campaign_key=settings.campaign_key,
            pctr_source=settings.pctr_source,
            pcvr_source=settings.pcvr_source,
            exchange_rates=dict(settings.exchange_rate),
            registry={key: str(value) for key, value in registry.items() if value}
            if registry["url"]
            else None,
        )

    def translate(
        self, kind: Kind, values: Sequence[bytes], times: Sequence[float] | None = None
    ) -> Translated:
        """`times` date the records that carry no time. Raises RegistryUnavailable if it should be tried again."""
        # Schema Registry's magic bytes sort before every character that JSON can start with.
        if (self._native or kind != "auction") and min(values, default=b"") >= b"\t":
            return Translated(values, range(len(values)), [])
        messages: list[bytes] = []
        places: list[int] = []
        rejections = []
        for place, value in enumerate(values):
            try:
                if kind == "auction":
                    found = self._translator.translate(value, times[place] if times else None)
                else:
                    found = [self._translator.unframe(value)]
            except FormatError as error:
                rejections.append(Rejection(place, "malformed", str(error)))
            else:
                messages += found
                places += [place] * len(found)
        return Translated(messages, places, rejections)
