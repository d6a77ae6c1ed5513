"""The frame is the payload."""

from securepf.channels.base import Channel, KeyPair
from securepf.runtime.link import Endpoint

PLAIN = Channel(
    name="plain",
    summary="No encryption: a tap reads everything.",
    keygen=lambda settings: KeyPair(),
    endpoint=lambda settings, name, private, publics: Endpoint(),
    encrypted=False,
    overhead=0,
    cost=(2e-3, 4e-5),
)
