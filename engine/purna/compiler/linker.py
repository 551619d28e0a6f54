"""Giving assembled instructions their constants, and the tables that they look up."""

from dataclasses import dataclass

import numpy as np

from purna.compiler.assembler import Assembler
from purna.compiler.columns import Columns
from purna.compiler.graph import Leaf
from purna.compiler.look_ups import LookUps, failure_value
from purna_kernels import layout as at
from purna_kernels.layout import LANES, Floats, Records
from purna_kernels.machine.instructions import InstructionRecord
from purna_kernels.tables import fill_grids


@dataclass(frozen=True)
class Code:
    """Instructions, with the constants that go into their machine's memory."""

    instructions: Records
    memory: int  # its size
    constants: tuple[at.Ints, Floats]  # offsets and values
    parameters: dict[str, int]  # offsets


class Linker:
    """Make it once all formulas have been resolved. A text's code is its place among `words`."""

    def __init__(self, columns: Columns, look_ups: LookUps) -> None:
        self.words = sorted({*columns.spellings, *look_ups.words(), "m", "f"})
        self._codes = {word: float(code) for code, word in enumerate(self.words)}
        self.tables = look_ups.pack(self._codes)
        if len(self.tables.scales):
            fill_grids(self.tables)

    def link(self, assembler: Assembler) -> Code:
        constants, parameters = {}, {}
        for node, register in assembler.constants.items():
            match node.op, node.detail:
                case Leaf.PARAMETER, str(name):
                    parameters[name] = register.offset
                case Leaf.TEXT, str(word):
                    constants[register.offset] = self._codes[word]
                case Leaf.FAILURE, int(number):
                    constants[register.offset] = failure_value(number)
                case _, float(value):
                    constants[register.offset] = value
        offsets = np.add.outer(np.array(list(constants), np.int64), np.arange(LANES))
        values = np.array(list(constants.values()))[:, None]
        instructions = np.array(assembler.code, InstructionRecord.dtype)
        return Code(instructions, assembler.size, (offsets, values), parameters)
