"""What every stage uses: spellings, refusals, and what a battery's readings can be."""
