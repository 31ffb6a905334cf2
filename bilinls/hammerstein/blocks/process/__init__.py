"""A process model: its name and bounds (`form`), the block of a fit (`unfitted`) and that of a model (`fitted`)."""
