"""From cells to a tidy table of one country, sex and year, as the header and the user's keys say."""
