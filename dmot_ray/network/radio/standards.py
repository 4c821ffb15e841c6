"""The figures of three kinds of radio. docs/radio.md says where each comes from."""

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from dmot_ray.numerics.types import Floats

PATH_LOSS_EXPONENT = 3


class Standard(NamedTuple):
    """A kind of radio. The keys of `network.radio` describe the first five figures.

    Attributes:
        slot: The seconds of one slot of a backoff.
        listen: Seconds of listening, after the backoff.
        gap: Seconds for which the air must have been clear, before a backoff runs.
        turnaround: Seconds from listening to sending.
        ack_gap: Seconds from the end of a packet to its acknowledgement.
        pause: Seconds from one packet's end until work on the next.
        least_window: The first backoff is uniform on so many slots.
        most_window: The window doubles up to this.
        listens: How often the air may be busy before a packet is given up; 0 to send unheeding.
        loud: The power over the noise from which the air is busy, even if the node has missed the
            start of each packet on it; 0 if any audible signal is enough.
        patient: Whether a backoff waits for the air to clear, and never gives up. The window then
            doubles with each try of a packet; otherwise each time that the air is busy.
        ack_bytes: Of an acknowledgement, on the air.
        retries: Of a packet for one neighbour; with none, nothing is acknowledged.
        in_symbols: Whether its times are counted in symbols, and so stretch as the bit rate falls.
    """

    bitrate: float
    mtu: int
    overhead: int
    capture_db: float
    duty_cycle: float = 1.0
    slot: float = 0.0
    listen: float = 0.0
    gap: float = 0.0
    turnaround: float = 0.0
    ack_gap: float = 0.0
    pause: float = 0.0
    least_window: int = 1
    most_window: int = 1
    listens: int = 0
    loud: float = 0.0
    patient: bool = False
    ack_bytes: int = 0
    retries: int = 0
    in_symbols: bool = True

    def at_rate(self, bitrate: float) -> "Standard":
        """Return it at another bit rate."""
        stretch = self.bitrate / bitrate if self.in_symbols else 1.0
        names = ("slot", "listen", "gap", "turnaround", "ack_gap", "pause")
        times = {name: stretch * getattr(self, name) for name in names}
        return self._replace(bitrate=float(bitrate), **times)

    def packets(self, size: int) -> int:
        """Return into how many a message of some bytes is cut."""
        return -(-size // self.mtu)

    @property
    def longest_turn(self) -> float:
        """The most seconds that a full packet takes on clear air, with all that goes around it."""
        waiting = self.gap + self.least_window * self.slot + self.listen + self.turnaround
        return waiting + self.seconds(self.mtu) + self.pause

    def seconds(self, payload: int) -> float:
        """Return a packet's time on the air."""
        return 8 * (payload + self.overhead) / self.bitrate


_SYMBOL = 16e-6  # Of IEEE 802.15.4 at 2.4 GHz.

STANDARDS = {
    "ieee802154": Standard(
        bitrate=250_000.0,
        mtu=116,  # A frame of 127 bytes, less 11 of header and checksum with short addresses.
        overhead=17,  # Those, and 6 of preamble and length.
        capture_db=0.0,
        slot=20 * _SYMBOL,
        listen=8 * _SYMBOL,
        turnaround=12 * _SYMBOL,
        ack_gap=12 * _SYMBOL,
        pause=40 * _SYMBOL,
        least_window=8,
        most_window=32,
        listens=5,
        loud=10.0,  # The standard's threshold of energy, 10 dB above the sensitivity.
        ack_bytes=11,
        retries=3,
    ),
    "wifi": Standard(  # IEEE 802.11a with no access point, at the rate of its broadcasts.
        bitrate=6e6,
        mtu=1500,
        overhead=54,  # 36 of headers and checksum, and 18 for the time of preamble and tail.
        capture_db=6.0,
        slot=9e-6,
        gap=34e-6,
        turnaround=9e-6,  # What starts within a slot is not noticed in it.
        ack_gap=16e-6,
        least_window=16,
        most_window=1024,
        listens=1,
        patient=True,
        ack_bytes=32,
        retries=6,
        in_symbols=False,
    ),
    "lora": Standard(  # Spreading factor 7 in 125 kHz, in the European band at 868 MHz.
        bitrate=5470.0,
        mtu=222,
        overhead=31,  # 13 of LoRaWAN's header, and 18 for the time of preamble, header and CRC.
        capture_db=6.0,
        duty_cycle=0.01,
    ),
}


def lengthening(loss_db: "Floats") -> "Floats":
    """Return the factor on a distance that weakens a signal by as much as some loss does."""
    return 10 ** (loss_db / (10 * PATH_LOSS_EXPONENT))
