"""The packet rate that the DCA1000 bridge can follow on one core: `python -m tests.benchmarks.dca1000`."""

import logging
import time

from chirptrack_clients.bridging.dca1000_packets import Dca1000Assembler
from chirptrack_clients.bridging.dca1000_ramps import RampFormat
from tests.support.radios import bridge_sockets, dca1000_packets

PAYLOAD_BYTES, BURST, BURSTS = 1456, 50, 600
BURSTS_PER_FRAME = 10  # about 10 ms of a card at full speed


def measure(layout, lose_every=None):
    """Processor seconds a packet, from reading its datagram to framing its samples."""
    packets = dca1000_packets(bytes(PAYLOAD_BYTES * BURST * BURSTS))
    if lose_every:
        del packets[lose_every - 1 :: lose_every]
    with bridge_sockets() as (card, link, outlet):
        assembler = Dca1000Assembler(RampFormat(layout, 4, 256), None, outlet.tally, outlet.send)
        spent_s = 0.0
        for number, first in enumerate(range(0, len(packets), BURST)):
            burst = packets[first : first + BURST]
            for packet in burst:
                card.sendto(packet, link.getsockname())
            start_s = time.process_time()
            for _ in burst:
                assembler.receive(link.recv(65_535))
            if number % BURSTS_PER_FRAME == 0:
                assembler.release()
            spent_s += time.process_time() - start_s
        assembler.finish()
    assert outlet.tally.counts["used_packets"] == len(packets)
    return spent_s / len(packets)


def main():
    logging.disable()  # nobody takes the frames, and the bridge would say so
    for layout, lose_every in [("dca1000-swapped", None), ("dca1000-4-lane", None), ("dca1000-swapped", 100)]:
        packet_s = measure(layout, lose_every)
        loss = f", losing 1 in {lose_every}" if lose_every else ""
        print(f"{layout}{loss}: {1 / packet_s:.0f} packets/s, {8 * PAYLOAD_BYTES / packet_s / 1e6:.0f} Mbit/s")


if __name__ == "__main__":
    main()
