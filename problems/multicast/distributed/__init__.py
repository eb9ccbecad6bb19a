"""Power minimisation by stations that know only their own channels."""
