"""Timeflux: its LSL receiver, its IIR filter nodes and one node of ours, in one graph."""

from timeflux.core.node import Node
from timeflux.core.worker import Worker
from work import NAME, PATHS, SFREQ, Model, Work

RATE = 1000  # how often a second the graph is run


class Decode(Node):
    def __init__(self):
        self._work = Work()

    def update(self):
        ports = [getattr(self, f"i_{index}") for index in range(len(self._work.cascades))]
        if all(port.ready() for port in ports):
            stamp = ports[0].data.index[-1].value / 1e9
            self._work.add([port.data.to_numpy() for port in ports], stamp)


def node(name, module, kind, **params):
    return {"id": name, "module": module, "class": kind, "params": params}


if __name__ == "__main__":
    cascades = [model.sos(band) for model in map(Model, PATHS) for band in model.bands]
    nodes = [
        node("eeg", "timeflux.nodes.lsl", "Receive", value=NAME, clocksync=False),
        node("decode", "with_timeflux", "Decode"),
    ]
    edges = []
    for index, sos in enumerate(cascades):
        nodes.append(
            node(f"f{index}", "timeflux_dsp.nodes.filters", "IIRFilter", sos=sos, rate=SFREQ)
        )
        edges.append({"source": "eeg", "target": f"f{index}"})
        edges.append({"source": f"f{index}", "target": f"decode:{index}"})
    # This is what `timeflux app.yaml` runs in a process for each graph.
    Worker({"id": "bench", "rate": RATE, "nodes": nodes, "edges": edges})._run()
