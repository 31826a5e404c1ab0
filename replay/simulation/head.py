"""One simulated person's anatomy: how each source in the brain shows on the scalp."""

from dataclasses import dataclass

import mne
import numpy as np

from bci.stream import Floats

CAPS = {
    8: "Fz C3 Cz C4 Pz PO7 Oz PO8",
    32: "Fp1 Fp2 F7 F3 Fz F4 F8 FC5 FC1 FCz FC2 FC6 T7 C3 Cz C4 T8 "
    "CP5 CP1 CPz CP2 CP6 P7 P3 Pz P4 P8 PO7 PO8 O1 Oz O2",
}
"""Subsets of the 64 electrodes of the 10-10 system."""

# The electrodes that each area lies under, and its distance from the centre in head radii.
_AREAS = {
    "left motor": (("C3",), 0.72),
    "right motor": (("C4",), 0.72),
    "foot motor": (("Cz",), 0.68),
    "left visual": (("PO7", "O1"), 0.68),
    "right visual": (("PO8", "O2"), 0.68),
    "cingulate": (("FCz", "FCz", "Cz"), 0.55),
    "parietal": (("Pz", "CPz"), 0.5),
}
AREAS = tuple(_AREAS)

_N_BACKGROUND = 80
_PLACE_SD, _TILT_SD = 0.06, 0.15  # how people differ, in radians
_SLIP_RAD, _WANDER_SD = 0.22, 0.02  # how a person drifts


@dataclass(frozen=True)
class Head:
    """Scalp patterns of (source, channel). Those of the areas and the eyes peak at 1."""

    ch_names: tuple[str, ...]
    areas: Floats
    """In the order of ``AREAS``."""
    drifted_areas: Floats
    """Where the same areas show once the person has drifted all the way."""
    background: Floats
    """Scaled so that independent sources of unit variance give a channel about unit variance."""
    eyes: Floats


def make_head(rng: np.random.Generator, n_channels: int) -> Head:
    """Dipoles in MNE's four-shell sphere. The person is the same whichever cap they wear."""
    montage = mne.channels.make_standard_montage("biosemi64")
    info = mne.create_info(montage.ch_names, 1.0, "eeg").set_montage(montage)
    sphere = mne.make_sphere_model("auto", "auto", info, verbose="error")
    towards = {ch["ch_name"]: _unit(ch["loc"][:3] - sphere["r0"]) for ch in info["chs"]}

    def patterns(places: Floats, moments: Floats) -> Floats:
        dipoles = {"rr": sphere["r0"] + sphere.radius * places, "nn": _unit(moments)}
        space = mne.setup_volume_source_space(pos=dipoles, verbose="error")
        forward = mne.make_forward_solution(info, None, space, sphere, meg=False, verbose="error")
        gains = forward["sol"]["data"].reshape(len(towards), len(places), 3)
        return np.asarray(np.einsum("csx,sx->sc", gains, dipoles["nn"]))

    under = _unit(np.array([sum(towards[name] for name in names) for names, _ in _AREAS.values()]))
    under = _unit(under + rng.normal(0, _PLACE_SD, under.shape))
    depths = np.array([[depth] for _, depth in _AREAS.values()])
    tilts = rng.normal(0, _TILT_SD, under.shape)
    # The cap slips towards one ear, and each area wanders a little besides.
    slip = _SLIP_RAD * rng.choice([-1, 1]) * np.cross([0, 1, 0], under)
    drifted = _unit(under + slip + rng.normal(0, _WANDER_SD, under.shape))

    anywhere = _unit(rng.normal(size=(_N_BACKGROUND, 3)))
    anywhere[:, 2] = abs(anywhere[:, 2])
    scattered = anywhere * rng.uniform(0.4, 0.78, (_N_BACKGROUND, 1))
    # The model has no eye sockets, so the eyes are the dipole nearest to them that it allows.
    eyes = 0.8 * _unit(np.array([[0.0, 1.0, -0.35]]))

    found = patterns(
        np.vstack([under * depths, drifted * depths, eyes, scattered]),
        np.vstack(
            [
                under + tilts,
                drifted + tilts,
                [0, 1, 0.6],
                anywhere + rng.normal(size=anywhere.shape),
            ]
        ),
    )
    focal, background = np.split(found, [2 * len(AREAS) + 1])
    focal /= abs(focal).max(axis=1, keepdims=True)
    background /= np.sqrt((background**2).sum(axis=0).mean())

    names = CAPS[n_channels].split() if n_channels in CAPS else montage.ch_names
    worn = [montage.ch_names.index(name) for name in names]
    areas, drifted_areas = np.split(focal[:-1, worn], 2)
    return Head(tuple(names), areas, drifted_areas, background[:, worn], focal[-1, worn])


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
