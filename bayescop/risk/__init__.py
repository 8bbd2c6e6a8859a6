"""From parameter draws to VaR and ES."""
