"""Internal: how a payload becomes the frame that a tap sees."""

from securepf.channels.aead import AEAD
from securepf.channels.base import Channel
from securepf.channels.paillier import PAILLIER
from securepf.channels.paillier_sum import PAILLIER_SUM
from securepf.channels.plain import PLAIN
from securepf.errors import unknown

CHANNELS = {channel.name: channel for channel in (PLAIN, AEAD, PAILLIER, PAILLIER_SUM)}


def find_channel(name: str) -> Channel:
    if name not in CHANNELS:
        raise unknown("channel", name, CHANNELS)
    return CHANNELS[name]
