"""ezmsg: its LSL inlet unit feeds a unit that holds its filter transformers, in one process."""

import ezmsg.core as ez
import pylsl
from ezmsg.lsl.inlet import LSLInfo, LSLInletSettings, LSLInletUnit
from ezmsg.sigproc.filter import FilterSettings, FilterTransformer
from ezmsg.util.messages.axisarray import AxisArray
from work import NAME, Work


class Decode(ez.Unit):
    INPUT = ez.InputStream(AxisArray)

    async def initialize(self):
        self.work = Work()
        self.filters = [
            FilterTransformer(FilterSettings(axis="time", coef_type="sos", coefs=sos))
            for sos in self.work.cascades
        ]

    @ez.subscriber(INPUT)
    async def on_chunk(self, chunk):
        if chunk is not None and chunk.data.size:
            newest = chunk.axes["time"].value(len(chunk.data) - 1)
            self.work.add([step(chunk).data for step in self.filters], float(newest))


if __name__ == "__main__":
    settings = LSLInletSettings(
        info=LSLInfo(name=NAME), use_lsl_clock=True, processing_flags=pylsl.proc_none
    )
    inlet, decode = LSLInletUnit(settings), Decode()
    ez.run(
        INLET=inlet,
        DECODE=decode,
        connections=[(inlet.OUTPUT_SIGNAL, decode.INPUT)],
        force_single_process=True,
    )
