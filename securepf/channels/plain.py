"""The frame is the payload."""

from securepf.channels.base import Channel, KeyPair


class Plain:
    def seal(self, receiver: str, seq: int, payload: bytes) -> tuple[bytes, bytes]:
        return payload, payload

    def open(self, sender: str, seq: int, frame: bytes) -> bytes:
        return frame


PLAIN = Channel(
    name="plain",
    summary="No encryption: a tap reads everything.",
    keygen=lambda settings: KeyPair(),
    endpoint=lambda settings, name, private, publics: Plain(),
    encrypted=False,
    cost=(2e-3, 4e-5),
)
