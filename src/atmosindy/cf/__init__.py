"""What a variable or an axis means, by the CF conventions: names, units, packing and calendars."""
