"""A real GNU Radio flowgraph, for the Python that has GNU Radio: `flowgraph.py SAMPLES.npy PLAN_AS_JSON`.

It binds, waits for a line on standard input, plays the samples once with the plan's tags, and exits at the next line.
"""

import json
import sys

import numpy as np
import pmt
from gnuradio import blocks, gr, zeromq


def radio_tag(offset, key, value):
    if key == "rx_time":
        value = pmt.make_tuple(pmt.from_uint64(value[0]), pmt.from_double(value[1]))
    else:
        value = pmt.from_double(value)
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def main():
    samples, plan = np.load(sys.argv[1]), json.loads(sys.argv[2])
    channels, graph = len(samples), gr.top_block()
    if plan["interleave"]:
        tags = [radio_tag(offset * channels, key, value) for offset, key, value in plan["tags"]]
        source = blocks.vector_source_c(samples.T.ravel().tolist(), False, 1, tags)
    else:
        source = blocks.streams_to_vector(gr.sizeof_gr_complex, channels)
        for channel, row in enumerate(samples):
            tags = [radio_tag(*tag) for tag in plan["tags"]]
            graph.connect(blocks.vector_source_c(row.tolist(), False, 1, tags), (source, channel))
    length = 1 if plan["interleave"] else channels
    sink = zeromq.pub_sink(gr.sizeof_gr_complex, length, plan["endpoint"], 100, True, 10_000, plan["key"])
    graph.connect(source, sink)
    sys.stdin.readline()
    graph.run(plan["most_items"])
    sys.stdin.readline()


if __name__ == "__main__":
    main()
