"""The Things Stack v3, through its MQTT server: `ttn://HOST[:PORT]/APP@TENANT`."""

import hashlib
from dataclasses import replace
from typing import Any

from ..trial import Trial
from .broker import parse_url
from .network_server import NetworkServerLink, Uplink, dig

_APPLICATION = "[a-z0-9-]{1,36}(@[a-z0-9-]{1,36})?"  # open-source installs have no tenant


class TtnLink(NetworkServerLink):
    def _uplink(self, device: str, message: dict[str, Any]) -> Uplink:
        uplink = message.get("uplink_message")
        return Uplink(
            # A device activated by personalisation need not have an EUI; its name then gives one.
            eui=dig(message, "end_device_ids", "dev_eui")
            or hashlib.sha256(device.encode()).hexdigest()[:16],
            fport=dig(uplink, "f_port"),
            data=dig(uplink, "frm_payload"),
            session=dig(message, "end_device_ids", "dev_addr"),
            counter=dig(uplink, "f_cnt"),
            sf=dig(uplink, "settings", "data_rate", "lora", "spreading_factor"),
            gateways=dig(uplink, "rx_metadata"),
        )

    def _downlink(self, device: str, data: str) -> tuple[str, dict[str, Any]]:
        # Replace, not push: a downlink that is still queued is out of date by now.
        downlink = {"f_port": self._broker.fport, "frm_payload": data, "priority": "NORMAL"}
        topic = f"v3/{self._broker.application}/devices/{device}/down/replace"
        return topic, {"downlinks": [downlink]}


def make_link(url: str, trial: Trial) -> TtnLink:
    broker = parse_url(url, "ttn", "APP@TENANT, such as my-app@ttn", _APPLICATION)
    broker = replace(broker, user=broker.user or broker.application)
    return TtnLink(broker, f"v3/{broker.application}/devices/+/up", trial)
