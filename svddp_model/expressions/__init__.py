"""Operations on SX graphs: tapes, tables, guards and linear solves."""
