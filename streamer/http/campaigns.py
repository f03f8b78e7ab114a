"""The routes about campaigns."""

from collections.abc import Callable, Mapping

import msgspec
from aiohttp import web

from streamer.state.packets import partition_of
from streamer.worker.worker import Worker


class CampaignRoutes:
    def __init__(self, worker: Worker, owner_urls: Callable[[], Mapping[int, str]]) -> None:
        self._worker, self._owner_urls = worker, owner_urls

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/campaigns/{id}", self._campaign)]

    async def _campaign(self, request: web.Request) -> web.Response:
        campaign_id, worker = request.match_info["id"], self._worker
        async with worker.lock:
            shard = worker.shards.ready.get(partition_of(campaign_id, worker.shape.partitions))
            if shard is None or not shard.partition.caught_up:
                return web.json_response({"error": "the campaign's partition is not ready here"}, status=503)
            if (account := shard.partition.book.accounts.get(campaign_id)) is None:
                return web.json_response(
                    {"error": "no goal, auction or outcome names this campaign"}, status=404
                )
            body = msgspec.json.encode(shard.partition.adviser().recommend(account))
        return web.Response(body=body, content_type="application/json")
