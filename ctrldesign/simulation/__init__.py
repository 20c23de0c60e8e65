"""A design in time: the law that is exported, with its sampling and limits, against the plant."""
