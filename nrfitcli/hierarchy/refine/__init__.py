"""The refine step: correction terms that go past the paper's ansatz. Start at `step`."""
