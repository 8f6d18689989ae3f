"""ChirpStack v4, through its MQTT integration: `chirpstack://HOST[:PORT]/APPLICATION_ID`."""

from typing import Any

from ..errors import InputError
from ..trial import Trial
from .broker import parse_url, variables
from .network_server import NetworkServerLink, Uplink, dig

_UUID = "[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"


class ChirpStackLink(NetworkServerLink):
    def _uplink(self, device: str, message: dict[str, Any]) -> Uplink:
        return Uplink(
            eui=device,
            fport=message.get("fPort"),
            data=message.get("data"),
            session=message.get("devAddr"),
            counter=message.get("fCnt"),
            sf=dig(message, "txInfo", "modulation", "lora", "spreadingFactor"),
            gateways=message.get("rxInfo"),
        )

    def _downlink(self, device: str, data: str) -> tuple[str, dict[str, Any]]:
        # MQTT can only add to the queue. Each uplink takes one off it, and gets at most one reply.
        return (
            f"application/{self._broker.application}/device/{device}/command/down",
            {"devEui": device, "confirmed": False, "fPort": self._broker.fport, "data": data},
        )


def make_link(url: str, trial: Trial) -> ChirpStackLink:
    broker = parse_url(url, "chirpstack", "APPLICATION_ID, with the application's UUID", _UUID)
    if broker.password and not broker.user:
        raise InputError("chirpstack link: set {} as well as {}".format(*variables(broker.kind)))
    return ChirpStackLink(broker, f"application/{broker.application}/device/+/event/up", trial)
