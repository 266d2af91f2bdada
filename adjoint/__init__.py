"""From pyadjoint's tape to F, F' and its adjoint."""
