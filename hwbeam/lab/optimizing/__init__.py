"""Finding the codes that give a detector the most power or the least, from power readings alone."""
