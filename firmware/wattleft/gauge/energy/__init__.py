"""From the SOC to energy: the cut-off, the SOE map, the moving window, and what is shown of them."""
