"""The MPC by genetic algorithm of Yan, Xu, Qian, Xu and Song, Energies 4 (2011) 1178."""
