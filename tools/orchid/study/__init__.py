"""The results of the ORCHID report (Amdouni, Adjih and Minet, Inria, 2014), from our planner."""
