"""Board files: which pin goes where. They are checked on the host, so the board can trust them."""

from openmbox.boards.board_file import Board, bundled_boards, load_board, parse_board
from openmbox.boards.section import BoardError

__all__ = ["Board", "BoardError", "bundled_boards", "load_board", "parse_board"]
