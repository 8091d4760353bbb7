"""An archive as units of work, the record of those that are done, and the workers that do the rest."""
