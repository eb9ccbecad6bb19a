"""Max-min SINR: centralised, by each station alone, and by bisection over ADMM."""
