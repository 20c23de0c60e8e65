"""The search over many runs: its `limits`, the `starts`, the `stopping` rule, the `policy` and the `schedule`."""
