"""Register-level models of the chips on a board, written from their data sheets."""
