"""Measure latency on this machine, with your decoders."""

from pathlib import Path

from bci.commands.options import Force, Json
from bci.io.console import log, show


def command(
    *,
    decoder: list[Path],
    sfreq: float = 512.0,
    chunk: int = 8,
    seconds: float = 20.0,
    budget_ms: float = 20.0,
    plot: Path | None = None,
    window: bool = False,
    force: Force = False,
    json: Json = False,
) -> None:
    """Time each stage, and the whole way from an LSL amplifier to the score, with recording on.

    Parameters
    ----------
    decoder
        One or more .onnx decoders.
    sfreq
        The amplifier's rate in Hz.
    chunk
        How many samples it sends at a time.
    seconds
        How much EEG to time.
    budget_ms
        The deadline for each score.
    plot
        The PNG to draw. By default bci-bench.png, which each run replaces.
    window
        Also open a window, and time the way from a sample's arrival to the flip that shows it.
    """
    from replay.bench import bench

    picture = plot or Path("bci-bench.png")
    result = bench(
        decoder,
        sfreq=sfreq,
        chunk=chunk,
        seconds=seconds,
        budget_ms=budget_ms,
        plot=picture,
        window=window,
        force=force or plot is None,
    )
    log.info("The plot is %s", picture)
    show(result, as_json=json)
