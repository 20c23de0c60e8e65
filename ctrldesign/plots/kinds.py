"""The figures of a design by name, which is also their file's. Knowing them needs no matplotlib."""

KINDS = ("spectra", "pseudospectra", "singular-values", "step-responses", "history", "schedule")
MU_KINDS = ("mu",)  # saved for a design on a perturbed model
LOOP_KINDS = ("steps", "bode", "nyquist", "channels")  # saved for a design on loops or diagrams
