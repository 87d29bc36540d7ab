"""The packet rate that the VITA 49 bridge can follow on one core: `python -m tests.benchmarks.vita49`."""

import logging
import time

import numpy as np

from chirptrack_clients.bridging.vita_streams import VitaAssembler, VitaOptions
from tests.support.radios import bridge_sockets, difi_context, difi_data, vita_packet

STREAMS, RATE_HZ, ROWS = 8, 1_000_000, 3000


def measure(bits, payload_bytes):
    """Processor seconds a packet, from reading its datagram to framing its samples, and its snapshots."""
    snapshots = 4 * payload_bytes // bits
    payload = difi_data(0, 0, np.random.default_rng(0).integers(-100, 100, (snapshots, 2)), bits)[28:]
    with bridge_sockets() as (radio, link, outlet):
        assembler = VitaAssembler(range(STREAMS), VitaOptions(), outlet.tally, outlet.send)
        for stream in range(STREAMS):
            assembler.receive(difi_context(stream, RATE_HZ, 1e9, bits))
        spent_s = 0.0
        for row in range(ROWS):
            for stream in range(STREAMS):
                radio.sendto(vita_packet(0x18, stream, row * snapshots * 10**6, payload), link.getsockname())
            start_s = time.process_time()
            for _ in range(STREAMS):
                assembler.receive(link.recv(65_535))
            if row % (RATE_HZ // 100 // snapshots) == 0:
                assembler.release()
            spent_s += time.process_time() - start_s
    assert outlet.tally.counts["used_packets"] == ROWS * STREAMS
    return spent_s / (ROWS * STREAMS), snapshots


def main():
    logging.disable()  # nobody takes the frames, and the bridge would say so
    for bits, payload_bytes in [(16, 1440), (12, 1440), (16, 8928)]:
        packet_s, snapshots = measure(bits, payload_bytes)
        rates = f"{1 / packet_s:.0f} packets/s, {snapshots / packet_s / 1e6:.0f} MS/s over all streams"
        print(f"{bits}-bit, {payload_bytes}-byte payloads: {rates}")


if __name__ == "__main__":
    main()
