"""From a panel and its settings to draws: set the problem up, run the chains, adjust them."""
