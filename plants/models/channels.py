"""A part of a plant's performance channel."""

from dataclasses import replace

from plants.models.plant import Plant


def with_channels(plant: Plant, z: slice, w: slice) -> Plant:
    """The plant with only these entries of z and of w."""
    P = plant
    return replace(P, B1=P.B1[:, w], C1=P.C1[z], D11=P.D11[z, w], D12=P.D12[z], D21=P.D21[:, w])
