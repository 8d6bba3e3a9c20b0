"""The fuzzy charger of Károlyi, Pózna, Hangos and Magyar, Energies 15 (2022) 481."""
